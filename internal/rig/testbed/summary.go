package testbed

import (
	"net/http"
	"slices"
	"time"
)

// Result is what became of one request.
type Result struct {
	Arrival
	// Late is how long after it was due the driver came to send it.
	Late time.Duration
	// Latency runs from when it was due to the end of the response, or to the failure.
	Latency time.Duration
	// Status is 0 if no whole response came. A gRPC call has 200 for OK, and 503 for any other status.
	Status int
	// Hit says that the backend had the request's key in its cache.
	Hit bool
	// Backend is the address of the one that gave a good answer over HTTP/1.1.
	Backend string
}

// OK reports whether the request succeeded.
func (r Result) OK() bool { return r.Status == http.StatusOK }

// Results are in order of when they were due.
type Results []Result

// Between returns the requests that were due from one time up to, but not at, another.
func (r Results) Between(from, to time.Duration) Results {
	return r.Where(func(one Result) bool { return from <= one.Due && one.Due < to })
}

// OfClass returns the requests of one class.
func (r Results) OfClass(class int) Results {
	return r.Where(func(one Result) bool { return one.Class == class })
}

// Where returns the requests that meet a condition.
func (r Results) Where(meets func(Result) bool) Results {
	return slices.DeleteFunc(slices.Clone(r), func(one Result) bool { return !meets(one) })
}

// Summary describes some results.
type Summary struct {
	Requests, Failed, Hits int
	// Latency is over the requests that succeeded, so read it together with Failed.
	Latency Spread
	// Late is over all requests. If it is not small beside Latency, the machine was overloaded.
	Late Spread
}

// Spread describes some durations. Its percentiles are by nearest rank.
type Spread struct {
	Mean, P50, P99, Max time.Duration
}

// Summary summarises the results.
func (r Results) Summary() Summary {
	var latencies, lateness []time.Duration
	hits := 0
	for _, one := range r {
		lateness = append(lateness, one.Late)
		if one.OK() {
			latencies = append(latencies, one.Latency)
		}
		if one.Hit {
			hits++
		}
	}
	return Summary{Requests: len(r), Failed: len(r) - len(latencies), Hits: hits, Latency: spread(latencies), Late: spread(lateness)}
}

func spread(values []time.Duration) Spread {
	if len(values) == 0 {
		return Spread{}
	}
	slices.Sort(values)
	var sum time.Duration
	for _, value := range values {
		sum += value
	}
	percentile := func(p int) time.Duration { return values[(len(values)*p+99)/100-1] }
	return Spread{Mean: sum / time.Duration(len(values)), P50: percentile(50), P99: percentile(99), Max: percentile(100)}
}
