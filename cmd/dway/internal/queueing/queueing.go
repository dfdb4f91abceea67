// Package queueing tells the work in a log's durations from the waiting.
//
// A proxy logs the time from sending a request to its answer. Where servers were busy, much
// of that was spent waiting for a worker, and a replay that took it for work would wait twice.
// [AtServers] finds each wait exactly, from a log that names each request's server. [InPool]
// does without the names, and finds only what is usual for each route.
package queueing

import (
	"slices"
	"sort"
	"time"
)

// Request is a logged request. Lists of them are in order of arrival.
type Request struct {
	// Arrival is when it reached the proxy, and Wait how long the proxy held it.
	Arrival, Wait time.Duration
	// Duration is the time from then to the answer.
	Duration time.Duration
	// Server is 0 if the log does not name it.
	Server uint64
	Route  string
}

func (r Request) latency() time.Duration { return r.Wait + r.Duration }

func (r Request) end() time.Duration { return r.Arrival + r.latency() }

// Reading returns how long a request would have taken, round trip included, had it found a
// worker free. It must be given all the requests of a log, in order.
type Reading func(Request) time.Duration

// AsLogged is the reading that takes nothing out.
func AsLogged() Reading { return func(r Request) time.Duration { return r.Duration } }

// Fewest returns the least number of workers that is enough, or about the given most if none is.
// It tries few numbers, and small ones first.
func Fewest(most int, enough func(workers int) bool) int {
	above := 1
	for above < most && !enough(above) {
		above *= 2
	}
	from := above/2 + 1
	return from + sort.Search(above-from, func(more int) bool { return enough(from + more) })
}

// byRoute holds durations for each route.
type byRoute map[string][]time.Duration

func (b byRoute) add(route string, d time.Duration) { b[route] = append(b[route], d) }

func (b byRoute) sort() {
	for _, durations := range b {
		slices.Sort(durations)
	}
}

// quantile needs a sorted list that is not empty.
func quantile(sorted []time.Duration, q float64) time.Duration {
	return sorted[min(int(q*float64(len(sorted))), len(sorted)-1)]
}

// ends holds the times at which some requests end, the earliest first. Most requests end
// after those that came before them, so an insertion moves little.
type ends []time.Duration

func (e *ends) add(end time.Duration) {
	i, _ := slices.BinarySearch(*e, end)
	*e = slices.Insert(*e, i, end)
}

// expire forgets those that have ended by now.
func (e *ends) expire(now time.Duration) {
	i, _ := slices.BinarySearch(*e, now+1)
	*e = (*e)[i:]
}

// admit adds a request, and returns the number of others that it found.
func (e *ends) admit(r Request) int {
	e.expire(r.Arrival)
	e.add(r.end())
	return len(*e) - 1
}
