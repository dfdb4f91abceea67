package queueing

import (
	"math/bits"
	"slices"
	"time"
)

// Pool is what a log shows of a pool whose servers it does not name. A proxy that picks the
// least loaded server finds a free worker while the pool holds fewer requests than it has
// workers. So the requests that arrived at such times show each route's work.
type Pool struct {
	workers int
	quiet   byRoute
	// busy has the other requests, in groups that found about as many waiting.
	busy []byRoute
}

// group returns the place in busy of a request that found so many others, or -1 if a worker was free.
func (p *Pool) group(held int) int { return bits.Len(uint(max(held-p.workers+1, 0))) - 1 }

// InPool sorts a log's requests by whether a pool of so many workers in all had one free. It
// returns nil unless those that found none clearly took longer.
func InPool(log []Request, workers int) *Pool {
	p, busy := &Pool{workers: workers, quiet: byRoute{}}, byRoute{}
	var held ends
	for _, r := range log {
		group := p.group(held.admit(r))
		if group < 0 {
			p.quiet.add(r.Route, r.Duration)
			continue
		}
		if group == len(p.busy) {
			p.busy = append(p.busy, byRoute{})
		}
		p.busy[group].add(r.Route, r.Duration)
		busy.add(r.Route, r.Duration)
	}
	if rise(busy, p.quiet) == 0 {
		return nil
	}
	for _, durations := range append(p.busy, p.quiet) {
		durations.sort()
	}
	return p
}

// Reading gives a request that found the pool full the duration that has the same rank among
// the quiet requests of its route as its own has in its group.
func (p *Pool) Reading() Reading {
	var held ends
	return func(r Request) time.Duration {
		group, quiet := min(p.group(held.admit(r)), len(p.busy)-1), p.quiet[r.Route]
		if group < 0 || len(p.busy[group][r.Route]) == 0 || len(quiet) < fewestQuiet {
			return r.Duration
		}
		alike := p.busy[group][r.Route]
		rank, _ := slices.BinarySearch(alike, r.Duration)
		return min(quantile(quiet, (float64(rank)+0.5)/float64(len(alike))), r.Duration)
	}
}

// FillsAt reports whether latency, or the wait at the proxy, rises when the pool holds so many
// requests, and not before. If it rises earlier, the pool has fewer workers, or its proxy lets
// requests wait beside free ones.
func FillsAt(log []Request, workers int) bool {
	return risesAt(log, workers, Request.latency) || risesAt(log, workers, func(r Request) time.Duration { return r.Wait })
}

func risesAt(log []Request, workers int, measure func(Request) time.Duration) bool {
	var held ends
	low, below, full := byRoute{}, byRoute{}, byRoute{}
	for _, r := range log {
		switch n := held.admit(r); {
		case n > workers*5/4: // A deep queue would make any rise look steep.
		case n >= workers:
			full.add(r.Route, measure(r))
		case n >= workers*3/4:
			below.add(r.Route, measure(r))
		default:
			low.add(r.Route, measure(r))
		}
	}
	const steeper = 4 // A busy machine slows all requests a little.
	return rise(full, below) > steeper*rise(below, low)
}
