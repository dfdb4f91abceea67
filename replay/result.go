package replay

import "time"

// Result is what a run measured. It counts the requests that arrived from time 0
// on, and averages depths from then to the last arrival.
type Result struct {
	// Stats covers all classes.
	Stats
	Classes []Stats
	Servers []ServerStats
	// Routes and Tenants have an entry for each name in the [Traffic], and one for the rest if there are any.
	Routes, Tenants []FlowStats
	// Choices is d for each class, as the first balancer had it at the end. It is
	// empty for policies other than [Dway].
	Choices []int
	// Span is when the last request arrived.
	Span time.Duration
	// Queued is the number of requests in all balancers' queues together.
	Queued Level
	// Cache covers the caches of all servers.
	Cache CacheStats
	// Crossed counts the attempts that went to a server in another zone than their balancer's.
	Crossed int64
	// Messages counts those that the balancers sent to share their counts. Each reaches them all.
	Messages int64
	// Bursts has an entry for each of [Traffic.Bursts] that began.
	Bursts []Recovery
	// Timeline is the run in some 200 steps, if it was asked for.
	Timeline []Step
}

// CrossedShare returns the share of attempts, from 0 to 1, that left their zone.
func (r *Result) CrossedShare() float64 {
	var sent int64
	for _, server := range r.Servers {
		sent += server.Requests
	}
	return float64(r.Crossed) / float64(max(sent, 1))
}

// Stats describes some requests. Those that are not served count in one of Errors,
// Shed, TimedOut and Left.
type Stats struct {
	Requests int64
	// Errors counts those that a server failed or declined, or that found the pool empty.
	Errors int64
	// Shed counts those that a full queue turned away.
	Shed int64
	// TimedOut counts those that waited too long, in a balancer's queue or for a server.
	TimedOut int64
	// Left counts those whose clients gave up first.
	Left int64
	// Retries counts their attempts after the first.
	Retries int64
	// Latency is from arrival to answer, of those that were served.
	Latency Latency
	// Depth is how many a server holds, waiting or in service: the average over time
	// and servers, and the most that any server held.
	Depth Level
}

// Served returns the number of good answers: those that reached a client who was still waiting.
func (s Stats) Served() int64 { return s.Latency.Count() }

// Lost returns the number of requests that were not served.
func (s Stats) Lost() int64 { return s.Errors + s.Shed + s.TimedOut + s.Left }

// Level is a count that varies: its average over time, and its peak.
type Level struct {
	Avg float64
	Max int
}

// ServerStats describes one server.
type ServerStats struct {
	// Requests counts the attempts sent to it, and Errors those that it failed, declined or let time out.
	Requests, Errors int64
	Depth            Level
}

// Recovery describes the backlog of a burst: the requests that wait, at servers or
// at balancers.
type Recovery struct {
	Period
	// Usual is the average backlog in the calm before, and Peak the greatest from the
	// burst's start to the recovery.
	Usual float64
	Peak  int
	// Recovered says that the backlog fell back to Usual, rounded up, before the next
	// burst and the last arrival. Time is how long after the burst's end it did.
	Recovered bool
	Time      time.Duration
}

// Step is a part of the timeline.
type Step struct {
	Period
	Arrivals int64
	// Crossed counts the attempts that left their zone.
	Crossed int64
	// Queued is the average in all balancers' queues together.
	Queued float64
	// Depths has each server's average depth.
	Depths []float32
}
