package whatif

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"time"

	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/replay/trace"
)

// idleLoad is where a request so seldom finds a server busy that policies come out alike.
const idleLoad = 0.1

// Replay returns the scenario with a trace's arrivals. If the trace has more than
// [Spec.Requests], it takes so many from where the trace is busiest.
func (spec Spec) Replay(ctx context.Context, t *trace.Trace) (*Scenario, error) {
	summary := t.Summary()
	s := &Scenario{Spec: spec, Source: summary.Format}
	s.Prompts = summary.Replayed.Prompts > 0
	s.Keyed = s.Prompts || summary.Replayed.Keyed > 0
	s.Classes = len(summary.Replayed.Classes)
	switch {
	case summary.Replayed.Service == trace.ServiceNone:
		s.Service = cmp.Or(s.Service, DefaultService)
		s.notef("The service model is %s.", FormatService(s.Service))
	case s.Service.Family != "":
		s.notef("Service times are drawn from %s, in place of the trace's own.", FormatService(s.Service))
	}
	p := newProfile(summary.Replayed.Requests, summary.Replayed.Span)
	routes, err := s.findFlows(ctx, readTrace(t, s.Service, s.Seed, nil), p.add)
	if err != nil {
		return nil, err
	}
	all := readTrace(t, s.Service, s.Seed, routes)
	named := namedServers(summary)
	s.WorkersGuessed = spec.Servers == 0 && spec.Pool.Workers == 0
	if summary.Replayed.Service == trace.ServiceLogged && s.Service.Family == "" && !s.DurationsAreWork {
		if s.day, err = s.studyDay(ctx, t, routes, &p, named); err != nil {
			return nil, err
		}
	}
	if s.day != nil && (s.day.reading != nil || s.day.roundTrip > 0) {
		all, p = s.day.workOf(readLog(t, routes)), newProfile(p.count, p.span)
		if err := each(ctx, all, p.add); err != nil {
			return nil, err
		}
	}
	if err := s.fit(&p, named); err != nil {
		return nil, err
	}
	s.noteSpeed()
	s.notePool(spec, named > 0)
	s.noteService(summary.Replayed.Service)
	s.noteReports()
	if s.Brief {
		s.Requests = cmp.Or(s.Requests, briefOfTrace)
	}
	if s.Requests > 0 && s.Requests < p.count {
		from := p.busiest(s.Requests)
		s.notef("Of the trace's %d requests, the busiest %d in a row are replayed, from %v into it; --requests sets how many.", p.count, s.Requests, Round(from))
		if all, err = excerpt(ctx, all, from, s.Requests); err != nil {
			return nil, err
		}
		if p, err = measure(ctx, all); err != nil {
			return nil, err
		}
	}
	s.reschedule = func(ctx context.Context, other *Scenario) error { return other.schedule(ctx, all, &p) }
	if err := s.schedule(ctx, all, &p); err != nil {
		return nil, err
	}
	return s, s.check()
}

// logged is a request as a trace has it, and where it went that day.
type logged struct {
	replay.Request
	trace.Passage
}

type log = iter.Seq2[logged, error]

func readLog(t *trace.Trace, routes routeTree) log {
	return func(yield func(logged, error) bool) {
		cursor, calls := t.Requests(), calls{routes, map[trace.Call]*replay.Call{}}
		for r, ok := cursor.Next(); ok; r, ok = cursor.Next() {
			request := replay.Request{At: r.Arrival, Service: r.Service, Class: r.Class, Content: contentOf(cursor), Call: calls.of(cursor.Call())}
			if !yield(logged{request, cursor.Passage()}, nil) {
				return
			}
		}
		if err := cursor.Err(); err != nil {
			yield(logged{}, err)
		}
	}
}

// readTrace yields a trace's requests, with service times from a model if there is one.
func readTrace(t *trace.Trace, model replay.Distribution, seed uint64, routes routeTree) requests {
	return func(yield func(replay.Request, error) bool) {
		draw := model.Sampler(seed)
		for r, err := range readLog(t, routes) {
			if model.Family != "" {
				r.Service = draw()
			}
			if !yield(r.Request, err) {
				return
			}
		}
	}
}

// inMemory yields the items of a list.
func inMemory(list []replay.Request) requests {
	return func(yield func(replay.Request, error) bool) {
		for _, item := range list {
			if !yield(item, nil) {
				return
			}
		}
	}
}

// excerpt returns so many requests from a time on, with the first at time 0.
func excerpt(ctx context.Context, all requests, from time.Duration, count int64) (requests, error) {
	part := func(yield func(replay.Request, error) bool) {
		left, origin := count, time.Duration(0)
		for r, err := range all {
			if err == nil && r.At < from {
				continue
			}
			if left == count {
				origin = r.At
			}
			r.At -= origin
			if left--; !yield(r, err) || left == 0 {
				return
			}
		}
	}
	// A search runs a short excerpt hundreds of times, so it is kept: up to 32 MB, besides prompts.
	const mostKept = 1_000_000
	if count > mostKept {
		return part, nil
	}
	kept := make([]replay.Request, 0, count)
	err := each(ctx, part, func(r replay.Request) { kept = append(kept, r) })
	return inMemory(kept), err
}

// schedule turns logged times into those of the replay.
func (s *Scenario) schedule(ctx context.Context, all requests, p *profile) error {
	s.WarmUp = max(s.WarmUp, 0)
	speed, warmUp := s.Speed, s.WarmUp
	at := func(logged time.Duration) time.Duration { return time.Duration(float64(logged)/speed) - warmUp }
	if s.Span = at(p.span); s.Span < 0 {
		return fmt.Errorf("--warm-up is %v, but the replay lasts %v", warmUp, Round(s.Span+warmUp))
	}
	traffic := replay.Traffic{Classes: s.Classes, WarmUp: warmUp, Span: s.Span, Routes: s.RouteNames, Tenants: s.TenantNames}
	traffic.Requests = func(yield func(replay.Request, error) bool) {
		for r, err := range all {
			if r.At = at(r.At); !yield(r, err) {
				return
			}
		}
	}
	s.Requests, s.MeanService = p.count, time.Duration(p.work/float64(p.count)*float64(time.Second))
	if p.span > 0 {
		s.Load = p.demand() * speed / s.capacity()
		bursts, count, err := p.bursts(ctx, all, s.capacity()/speed)
		if err != nil {
			return err
		}
		if count > len(bursts) {
			s.notef("The trace has %d bursts. All are replayed, but the figures of backlog and recovery cover only the %d largest.", count, len(bursts))
		}
		var end time.Duration
		for _, burst := range bursts {
			// A burst includes its last arrival.
			if start := max(at(burst.Start), end); start <= at(burst.End) {
				end = at(burst.End) + 1
				traffic.Bursts = append(traffic.Bursts, replay.Period{Start: start, End: end})
			}
		}
		if peak := p.peakDemand() * speed / s.capacity(); peak < idleLoad {
			s.warnf("The pool is nearly idle, at load %.2g at most, so policies will differ little; --load or --speed raises it.", peak)
		}
	}
	s.traffic = func(uint64) replay.Traffic { return traffic }
	if warmUp == 0 {
		s.notef("The servers start idle, and every request is measured.")
		return nil
	}
	s.notef("The first %v warm the servers up, and are not measured.", warmUp)
	return each(ctx, traffic.Requests, func(r replay.Request) {
		if r.At < 0 {
			s.Requests--
		}
	})
}
