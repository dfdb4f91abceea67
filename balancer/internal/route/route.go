package route

import (
	"cmp"
	"math"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/pace"
	"github.com/dwaylb/dway/balancer/internal/zone"
)

const (
	// A route's durations are used once so many are known.
	fewest = 4
	// memory is the number of comparisons that a route's cost follows.
	memory = 256
)

// Route is one kind of request, and what is known of it. It is safe for concurrent use. A nil
// Route stands for the requests whose route is not known.
type Route struct {
	branch
	parent  *Route
	segment string
	served  atomic.Uint64
	// wait is until the answer's header, and hold until its end.
	wait, hold Durations
	// One route may have both kinds, as an LLM server's does. A stream begins long before a whole answer would.
	whole, streamed Answers
}

// Answers is how one kind of answer begins.
type Answers struct {
	Waits pace.Pace
	// Begun is when the request was sent whose body has begun last, at any server.
	Begun atomic.Int64
	// Idle is above 0 while some of the bodies are known to stay empty at servers that are well.
	Idle    atomic.Int64
	latency latency.Kind
	Zone    zone.Kind
}

// Known reports whether there have been enough waits to go by.
func (a *Answers) Known() bool { return a.Waits.Count() >= fewest }

func (r *Route) answers(stream bool) *Answers {
	if stream {
		return &r.streamed
	}
	return &r.whole
}

// AnswersOf returns the record of a route's streams, or of its other answers.
func (t *Table) AnswersOf(r *Route, stream bool) *Answers { return cmp.Or(r, &t.root).answers(stream) }

// String returns the method and the path.
func (r *Route) String() string {
	switch {
	case r == nil:
		return "other"
	case r.parent.parent == nil:
		return r.segment + " /"
	case r.parent.parent.parent == nil:
		return r.parent.String() + r.segment
	}
	return r.parent.String() + "/" + r.segment
}

// Served counts a good answer. Only routes that get them are safe from being dropped.
func (r *Route) Served() {
	if r != nil {
		r.served.Add(1)
	}
}

// HasServed reports whether the route has ever given a good answer.
func (r *Route) HasServed() bool { return r != nil && r.served.Load() > 0 }

// Usage returns the route's good answers, and how long its requests hold their slots.
func (r *Route) Usage() (served uint64, each time.Duration) {
	return r.served.Load(), r.hold.pace.Mean()
}

// Wait returns how long the route's requests wait for their answers' headers.
func (r *Route) Wait() *Durations {
	if r == nil {
		return nil
	}
	return &r.wait
}

// Hold returns how long the route's requests hold their slots.
func (r *Route) Hold() *Durations {
	if r == nil {
		return nil
	}
	return &r.hold
}

// Latency returns the latency model's own record of the route's streams, or of its other answers.
func (r *Route) Latency(stream bool) *latency.Kind {
	if r == nil {
		return nil
	}
	return &r.answers(stream).latency
}

// Durations is one kind of duration of one route. A nil Durations learns nothing.
type Durations struct {
	pace pace.Pace
	// cost is the logarithm of their size beside those of other routes, from so many comparisons.
	cost     number
	compared atomic.Uint32
	seen     atomic.Uint64
}

// Add records a duration, here and in the pace of the whole pool.
func (d *Durations) Add(took time.Duration, pool *pace.Pace) {
	if pool.Add(took); d != nil {
		d.pace.Add(took)
	}
}

// Or returns the route's pace, or the pool's while too little is known.
func (d *Durations) Or(pool *pace.Pace) *pace.Pace {
	if d == nil || d.pace.Count() < fewest {
		return pool
	}
	return &d.pace
}

// Comparison finds what routes cost beside one another. It compares each duration with the one
// before it, if that was another route's. What changes for all routes, such as the load, then does
// not pass for a change of cost, and a pool of one route is not affected at all.
//
// It takes no lock. Calls at once may compare the wrong pair, which is only noise.
type Comparison struct {
	last    atomic.Pointer[Durations]
	lastLog number
	// usual is the mean size of the requests, which is e to the power of their costs.
	usual number
	count atomic.Uint32
	// other stands in for a nil Durations.
	other Durations
}

// Add learns from a duration, and returns its logarithm less its route's cost. It reports false
// while that cost is too uncertain. A known cost stays as it is while the server is crowded, since
// waiting makes all routes seem alike.
func (c *Comparison) Add(d *Durations, took time.Duration, crowded bool) (plain float64, known bool) {
	if d == nil {
		d = &c.other
	}
	last, before := c.last.Swap(d), c.lastLog.load()
	plain = math.Log(float64(took+1)) - d.cost.load()
	seen := d.seen.Add(1)
	// Only the rarer route learns, so that the commonest stays a fixed point.
	if last != nil && last.seen.Load() > seen && (!crowded || d.compared.Load() < 4*fewest) {
		step := (plain - before) / countUpTo(&d.compared, memory)
		d.cost.store(d.cost.load() + step)
		plain -= step
	}
	c.lastLog.store(plain)
	c.usual.store(c.usual.load() + (math.Exp(d.cost.load())-c.usual.load())/countUpTo(&c.count, 4*memory))
	return plain, seen > 2*fewest
}

// Usual returns the cost of the usual request. Costs have no fixed zero, so results that are to be
// compared with another proxy's must have it added.
func (c *Comparison) Usual() float64 { return math.Log(cmp.Or(c.usual.load(), 1)) }

// Scale returns how many times as long as the usual request those of a route take.
func (c *Comparison) Scale(d *Durations) float64 {
	if d == nil {
		return 1
	}
	return math.Exp(d.cost.load()) / cmp.Or(c.usual.load(), 1)
}

func countUpTo(count *atomic.Uint32, most uint32) float64 {
	if n := count.Load(); n >= most {
		return float64(n)
	}
	return float64(count.Add(1))
}

type number struct{ bits atomic.Uint64 }

func (n *number) load() float64       { return math.Float64frombits(n.bits.Load()) }
func (n *number) store(value float64) { n.bits.Store(math.Float64bits(value)) }
