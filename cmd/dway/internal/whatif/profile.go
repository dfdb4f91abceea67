package whatif

import (
	"context"
	"iter"
	"time"

	"github.com/dwaylb/dway/replay"
)

type requests = iter.Seq2[replay.Request, error]

const (
	// windowRequests on average keeps chance to a tenth of a window's work, for
	// exponential service. maxWindows cuts a day into windows of 9 s.
	windowRequests, maxWindows = 200, 10_000
	// busiestShare of a trace is its busiest stretch: a quarter of an hour in a day.
	busiestShare = 0.01
)

// profile is the work that a trace brings, and when.
type profile struct {
	count int64
	span  time.Duration
	// work is the sum of service times in seconds, and squares that of their squares.
	work, squares float64
	// windows cut the span into equal lengths.
	windows []window
}

type window struct {
	count int64
	work  float64
}

// ReadError means that a trace could not be read through, as opposed to a fault in the [Spec].
type ReadError struct{ error }

func (e ReadError) Unwrap() error { return e.error }

func each(ctx context.Context, all requests, visit func(replay.Request)) error {
	const checkEvery = 1 << 16
	seen := 0
	for request, err := range all {
		if seen++; err == nil && seen%checkEvery == 0 {
			err = ctx.Err()
		}
		if err != nil {
			return ReadError{err}
		}
		visit(request)
	}
	return nil
}

// newProfile returns a profile to which the requests, of known number and span, are still to be added.
func newProfile(count int64, span time.Duration) profile {
	p := profile{count: count, span: span}
	if span > 0 {
		p.windows = make([]window, min(count/windowRequests+1, maxWindows))
	}
	return p
}

func (p *profile) add(r replay.Request) {
	seconds := r.Service.Seconds()
	if p.work, p.squares = p.work+seconds, p.squares+seconds*seconds; p.span > 0 {
		w := &p.windows[min(int(float64(r.At)/float64(p.span)*float64(len(p.windows))), len(p.windows)-1)]
		w.count, w.work = w.count+1, w.work+seconds
	}
}

// measure reads the requests twice, as it needs their number and span first.
func measure(ctx context.Context, all requests) (p profile, err error) {
	if err := each(ctx, all, func(r replay.Request) { p.count, p.span = p.count+1, r.At }); err != nil {
		return p, err
	}
	p = newProfile(p.count, p.span)
	err = each(ctx, all, p.add)
	return p, err
}

func (p *profile) windowSeconds() float64 { return p.span.Seconds() / float64(len(p.windows)) }

func (p *profile) startOf(window int) time.Duration {
	return time.Duration(float64(p.span) * float64(window) / float64(len(p.windows)))
}

// demand is the number of workers that the trace keeps busy on average.
func (p *profile) demand() float64 { return p.work / p.span.Seconds() }

// peakDemand is that number in its busiest stretch.
func (p *profile) peakDemand() float64 {
	// A stretch holds several windows, so that its peak is not one window's luck.
	const leastWindows = 5
	width := min(max(int(busiestShare*float64(len(p.windows))), leastWindows), len(p.windows))
	var work, most float64
	for i, w := range p.windows {
		if work += w.work; i >= width {
			work -= p.windows[i-width].work
		}
		most = max(most, work)
	}
	return most / float64(width) / p.windowSeconds()
}

// busiest returns the start of the densest run of windows that holds so many requests.
func (p *profile) busiest(count int64) time.Duration {
	var held window
	var best float64
	first, start := 0, 0
	for last, w := range p.windows {
		held.count, held.work = held.count+w.count, held.work+w.work
		for ; held.count-p.windows[first].count >= count; first++ {
			held.count, held.work = held.count-p.windows[first].count, held.work-p.windows[first].work
		}
		if density := held.work / float64(last-first+1); held.count >= count && density > best {
			best, start = density, first
		}
	}
	return p.startOf(start)
}
