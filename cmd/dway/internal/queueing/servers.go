package queueing

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"
)

// Servers is what a log shows of servers that take requests in order of arrival. At such a
// server, a request that finds all workers busy starts when the first of theirs ends. The
// log has all the ends, so for a given number of workers it has every start too.
type Servers struct {
	// Workers is the number of requests that a server works on at once.
	Workers int
	// RoundTrip is the part of a duration that is not spent at the server.
	RoundTrip time.Duration
	// RoundTripShown says that this comes from the log, and is not the one that was assumed.
	RoundTripShown bool
}

const (
	// With one worker too few, about one waiter in that number seems to end before it starts. The
	// right number of workers must make such a thing noiseFactor times rarer than that.
	noiseFactor = 4
	// flukes are too few to rule out any number.
	flukes = 2
	// For chance not to hide a wrong number, so many requests must have waited: for each worker, and in all.
	waitersPerWorker, leastWaiters = 10, 30
	// roundTripError is the most by which an estimate of the round trip may be off, with 95% confidence.
	roundTripError = 500 * time.Microsecond
)

// AtServers returns the fewest workers that explain when each server's requests ended. It returns
// nil if the log shows no queue: the servers may have been idle, or have started every request at
// once, or the stamps may be too coarse. It also does if they waited somewhere else as well.
func AtServers(log []Request, assumedRoundTrip time.Duration) *Servers {
	if !slices.ContainsFunc(log, func(r Request) bool { return r.Server != 0 }) {
		return nil
	}
	s := &Servers{Workers: LeastWorkers(log, assumedRoundTrip), RoundTrip: assumedRoundTrip}
	d := s.divide(log)
	if d.waiters < max(waitersPerWorker*s.Workers, leastWaiters) || rise(d.withWait, d.direct) == 0 || Remains(log, s.Reading()) {
		return nil
	}
	if difference, known := d.difference(); known && s.RoundTrip+difference > 0 {
		s.RoundTrip, s.RoundTripShown = (s.RoundTrip + difference).Round(10*time.Microsecond), true
	}
	return s
}

// LeastWorkers returns the fewest workers with which the servers can have answered as they did.
func LeastWorkers(log []Request, roundTrip time.Duration) int {
	sent := slices.DeleteFunc(slices.Clone(log), func(r Request) bool { return r.Server == 0 })
	slices.SortStableFunc(sent, func(a, b Request) int { return cmp.Compare(a.Arrival+a.Wait, b.Arrival+b.Wait) })
	return Fewest(len(sent), func(workers int) bool {
		return (&Servers{Workers: workers, RoundTrip: roundTrip}).divide(sent).isPossible(workers)
	})
}

// waits returns a function that gives how long each request of a log must have waited. That is
// negative if a worker came free just in time, while the request was on its way.
func (s *Servers) waits() func(Request) (wait time.Duration, full bool) {
	working := map[uint64]*ends{}
	return func(r Request) (wait time.Duration, full bool) {
		if r.Server == 0 {
			return 0, false
		}
		if working[r.Server] == nil {
			working[r.Server] = new(ends)
		}
		workers, sent, end := working[r.Server], r.Arrival+r.Wait, r.end()
		if workers.expire(sent); len(*workers) == s.Workers {
			free := (*workers)[0]
			// The worker was free half a round trip before the proxy saw the answer, and this request came as much after it was sent.
			wait, full, end, *workers = free-sent-s.RoundTrip, true, max(end, free), (*workers)[1:]
		}
		workers.add(end)
		return wait, full
	}
}

// division is a log's requests, divided by whether they waited if servers have some number of workers.
type division struct {
	// direct has the durations of those that found a worker free. The others have those of the
	// waiters, as logged and less their waits.
	direct, withWait, lessWait byRoute
	// early counts the waiters that were answered before they can have started.
	waiters, early int
	// noise is how far a wait may be off.
	noise time.Duration
}

func (s *Servers) divide(log []Request) division {
	d, waitOf := division{direct: byRoute{}, withWait: byRoute{}, lessWait: byRoute{}}, s.waits()
	var sum, count float64
	for _, r := range log {
		wait, full := waitOf(r)
		if !full {
			d.direct.add(r.Route, r.Duration)
			// A wrong number of workers moves a start by about the time between a full server's answers.
			sum, count = sum+float64(r.Duration), count+1
			d.noise = max(time.Duration(sum/count/float64(s.Workers)/4), jitter)
		} else if wait > 0 {
			d.withWait.add(r.Route, r.Duration)
			d.lessWait.add(r.Route, r.Duration-wait)
			if d.waiters++; r.Duration-wait-s.RoundTrip < -d.noise {
				d.early++
			}
		}
	}
	return d
}

// isPossible is false if the workers are too few. The waits are then too long, so that waiters
// end before they start or, where all take about as long, seem to be quicker than the rest.
func (d division) isPossible(workers int) bool {
	if d.early > flukes && d.early*noiseFactor*workers > d.waiters {
		return false
	}
	atMost := byRoute{}
	for route, durations := range d.lessWait {
		for _, duration := range durations {
			atMost.add(route, max(duration, 0)+d.noise)
		}
	}
	return rise(d.direct, atMost) == 0
}

// difference returns by how much the round trip is longer than was assumed. A request that found a
// worker free took its work and a round trip. A waiter ended just its work after the request before it.
func (d division) difference() (_ time.Duration, known bool) {
	const fewest = 100 // for the error of a median to be known
	d.direct.sort()
	d.lessWait.sort()
	var sum, weights float64
	for _, route := range slices.Sorted(maps.Keys(d.lessWait)) {
		if a, b := d.direct[route], d.lessWait[route]; min(len(a), len(b)) >= fewest {
			weight := 1 / (varianceOfMedian(a) + varianceOfMedian(b))
			sum, weights = sum+weight*float64(quantile(a, 0.5)-quantile(b, 0.5)), weights+weight
		}
	}
	return time.Duration(sum / weights), 2/math.Sqrt(weights) <= float64(roundTripError)
}

// varianceOfMedian is in square nanoseconds, and above 0. The standard error of a median is about the
// distance between the quartiles over the root of the count.
func varianceOfMedian(sorted []time.Duration) float64 {
	spread := float64(max(quantile(sorted, 0.75)-quantile(sorted, 0.25), jitter))
	return spread * spread / float64(len(sorted))
}

// Reading takes each request's wait off its duration.
func (s *Servers) Reading() Reading {
	waitOf := s.waits()
	return func(r Request) time.Duration {
		wait, _ := waitOf(r)
		return max(r.Duration-max(wait, 0), 0)
	}
}
