package whatif

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/dwaylb/dway/cmd/dway/internal/queueing"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/replay/trace"
)

// day is what a log says of the day on which it was written.
type day struct {
	// sample is the log's busiest part, which is kept in memory. Its first request arrives at 0.
	sample []logged
	// mean is its latency in seconds, and atProxy the part of that which was logged as a wait.
	mean, atProxy float64
	// result is its latency, in the form that a replay has. It is there only for [Spec.Reproduces].
	result replay.Result
	// named is the number of servers that the log names, if it does.
	named int

	// reading makes what takes the queueing out of the durations. It is nil if the log shows none.
	reading func() queueing.Reading
	// unexplained says that much queueing is left after that.
	unexplained bool
	// workers is 0 unless the log shows how many each server has.
	workers   int
	roundTrip time.Duration
}

func (d *day) showsWorkers() bool { return d != nil && d.workers > 0 }

// queuedAtProxy reports whether the log has enough of the proxy's own waits to suggest a queue there.
func (d *day) queuedAtProxy() bool { return d.atProxy > d.mean/1000 }

func (r logged) forQueueing() queueing.Request {
	q := queueing.Request{Arrival: r.At, Wait: r.Wait, Duration: r.Service, Server: r.Server}
	if r.Call != nil {
		q.Route = r.Call.Route
	}
	return q
}

func (d *day) unhindered() queueing.Reading {
	if d.reading == nil {
		return queueing.AsLogged()
	}
	return d.reading()
}

// newReading returns a function that gives each request of the log, in order, its work in place of its duration.
func (d *day) newReading() func(logged) replay.Request {
	unhindered := d.unhindered()
	return func(r logged) replay.Request {
		r.Service = max(unhindered(r.forQueueing())-d.roundTrip, 0)
		return r.Request
	}
}

// workOf yields a log's requests with the work that they brought.
func (d *day) workOf(all log) requests {
	return func(yield func(replay.Request, error) bool) {
		workOf := d.newReading()
		for r, err := range all {
			if !yield(workOf(r), err) {
				return
			}
		}
	}
}

// sampleWork returns the sample's requests with the work that they brought.
func (d *day) sampleWork() []replay.Request {
	workOf, work := d.newReading(), make([]replay.Request, len(d.sample))
	for i, r := range d.sample {
		work[i] = workOf(r)
	}
	return work
}

// waiting returns the share of the sample's latency that was spent waiting, at proxies and servers.
func (d *day) waiting() float64 {
	var work float64
	for _, r := range d.sampleWork() {
		work += (r.Service + d.roundTrip).Seconds()
	}
	return max(1-work/float64(len(d.sample))/d.mean, 0)
}

func readDay(ctx context.Context, all log, p *profile) (*day, error) {
	d, from := &day{sample: make([]logged, 0, min(p.count, briefOfTrace))}, p.busiest(briefOfTrace)
	for r, err := range all {
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, ReadError{err}
		}
		if r.At < from {
			continue
		}
		if d.sample = append(d.sample, r); len(d.sample) == briefOfTrace {
			break
		}
	}
	origin, count := d.sample[0].At, float64(len(d.sample))
	for i, r := range d.sample {
		d.sample[i].At -= origin
		d.mean, d.atProxy = d.mean+(r.Wait+r.Service).Seconds()/count, d.atProxy+r.Wait.Seconds()/count
	}
	return d, nil
}

// studyDay finds the queueing in a log. It gives the scenario the workers and the round trip
// that the log shows, where the user gave none.
func (s *Scenario) studyDay(ctx context.Context, t *trace.Trace, routes routeTree, p *profile, named int) (*day, error) {
	d, err := readDay(ctx, readLog(t, routes), p)
	if err != nil {
		return nil, err
	}
	if s.Reproduces {
		if d.result, err = d.asLogged(ctx, s); err != nil {
			return nil, err
		}
	}
	sample, durations := make([]queueing.Request, len(d.sample)), make([]time.Duration, len(d.sample))
	for i, r := range d.sample {
		sample[i], durations[i] = r.forQueueing(), r.Service
	}
	// No request is quicker than the round trip, but a few may be files that the proxy served itself.
	if s.RoundTripAssumed && s.Network.RoundTrip > 0 {
		slices.Sort(durations)
		s.Network.RoundTrip = min(s.Network.RoundTrip, Round(durations[len(durations)/10]))
	}
	d.named, d.roundTrip = named, s.Network.RoundTrip

	if found := queueing.AtServers(sample, d.roundTrip); found != nil {
		d.reading, d.workers = found.Reading, found.Workers
		if found.RoundTripShown && s.RoundTripAssumed && s.Network != (replay.Network{}) {
			d.roundTrip, s.Network.RoundTrip = found.RoundTrip, found.RoundTrip
			s.notef("The log shows a round trip of about %v.", found.RoundTrip)
		}
	} else if servers := cmp.Or(s.Servers, named); servers > 0 {
		if err := s.studyPool(ctx, d, sample, servers); err != nil {
			return nil, err
		}
	}
	if d.unexplained = queueing.Remains(sample, d.unhindered()); d.workers > 0 && !d.unexplained {
		s.Pool.Workers, s.WorkersGuessed = cmp.Or(s.Pool.Workers, d.workers), false
		s.notef("The log shows that a server works on %s at once.", Count(d.workers, "request"))
	}
	switch {
	case d.unexplained:
		d.workers = 0
		s.warnf("Requests took much longer while the pool was fuller, and not all of that could be told from their work, which is therefore overstated.")
	case d.reading == nil:
		s.notef("No queueing at the servers was found in the log. Any that there was counts as work.")
	default:
		s.notef("Of the log's latency, %.0f%% was spent waiting for a worker. That is taken out of the service times.", 100*d.waiting())
	}
	return d, nil
}
