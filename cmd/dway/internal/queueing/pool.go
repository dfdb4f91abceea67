package queueing

import (
	"slices"
	"time"
)

// Pool is what a log shows of a pool whose servers it does not name. A proxy that picks the
// least loaded server finds a free worker while the pool holds fewer requests than it has
// workers. So the requests that arrived at such times show each route's work.
type Pool struct {
	workers     int
	quiet, busy byRoute
}

// InPool sorts a log's requests by whether a pool of so many workers in all had one free. It
// returns nil unless those that found none clearly took longer.
func InPool(log []Request, workers int) *Pool {
	p := &Pool{workers, byRoute{}, byRoute{}}
	var held ends
	for _, r := range log {
		if held.admit(r) >= workers {
			p.busy.add(r.Route, r.Duration)
		} else {
			p.quiet.add(r.Route, r.Duration)
		}
	}
	if rise(p.busy, p.quiet) == 0 {
		return nil
	}
	p.quiet.sort()
	p.busy.sort()
	return p
}

// Reading gives a request that found the pool full the duration that has the same rank among
// the quiet requests of its route as its own has among the busy ones.
func (p *Pool) Reading() Reading {
	var held ends
	return func(r Request) time.Duration {
		busy, quiet := p.busy[r.Route], p.quiet[r.Route]
		if held.admit(r) < p.workers || len(busy) == 0 || len(quiet) < fewestQuiet {
			return r.Duration
		}
		rank, _ := slices.BinarySearch(busy, r.Duration)
		return min(quantile(quiet, (float64(rank)+0.5)/float64(len(busy))), r.Duration)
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
