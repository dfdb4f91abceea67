// Package limit finds the least concurrency at which a server gives its full throughput.
//
// A server's latency is flat up to that depth, the knee, and rises beyond it. Each server has a
// curve of latency by depth, and the pool has one of all servers together, which learns sooner.
// A [Finder] keeps the limit just above the greatest knee that the curve leaves plausible.
//
// A limit that is too high is no worse than none, while one that is too low is an outage. And
// a curve can bend with no knee: costlier requests raise latency and depth together. So a server
// gets its first limit only on evidence that a change of cost does not give:
//
//   - Latency has gone up and down with the depth, again and again, as the curve said, or the
//     depth has grown steadily to far beyond the knee. See trial.go.
//   - Requests pile up, and those sent later take longer, though more are arriving. See flood.go.
//
// From then on the finder works in rounds of a few latencies. A server that is always full shows
// only one depth, so some rounds try a lower or a higher limit. A round that ends with no bend in
// the curve raises the limit, and a limit that is far above the depth is dropped. See rounds.go.
//
// The limit typically settles at 1.2 to 1.5 times the workers, and at 2 for one worker. Requests
// wait during a lower round, but none is refused in order to measure. The cases in which a fixed
// limit does better are in docs/overload.md#when-to-give-a-number.
package limit

import (
	"math"
	"sync"
	"sync/atomic"
)

// A server goes by its own curve once that has so much evidence against the pool's knee, or its
// share of the answers, over its last 64, is off by 28% and 2 standard errors.
const unlike, gapMemory, leastGap, sureGap = 7, 64, 0.25, 2

// Depth is the requests on a server, and how many of them are streams, whose answers have begun.
type Depth struct{ All, Streams int }

// A view says whether streams count. They do if they keep a worker busy, and not if they idle.
type view int

const besideStreams, withStreams view = 0, 1

func (d Depth) in(v view) int { return d.All - d.Streams*int(withStreams-v) }

// Sample is one answer.
type Sample struct {
	// LogTook is the logarithm of its duration, less its route's cost.
	LogTook float64
	// Slow says that its route takes far longer than most, so that a wait would hardly show.
	Slow bool
	// Fair says that the slots beyond the workers may be kept empty.
	Fair bool
	// Sent and Ended include the request itself.
	Sent, Ended Depth
	Servers     int
}

// Pool is what the finders of one pool share. The zero Pool is ready to use.
type Pool struct {
	Watch
	mu      sync.Mutex // guards the finders too
	curve   curve
	answers float64 // of all servers
	// knee is where the search begins after the flood with this number.
	knee  float64
	flood int64
}

// Finder finds one server's limit. It is safe for concurrent use.
type Finder struct {
	inForce atomic.Int64 // negative if streams do not count
	flood   atomic.Int64 // the last that it has acted on
	pool    *Pool

	curve curve
	view  view
	// gap is how many answers the average server gives for each of this one, as a mean of so many
	// gaps. answeredAt is the pool's count at its last.
	gap, gaps, answeredAt float64
	// knee and limit are 0 while there is none. So is ceiling, unless the server has been silent.
	knee, limit, ceiling float64
	// These count the answers of this round: to pass over, in all, so far, and at the limit.
	settling, length, seen, full float64
	fullRounds                   int
}

// New returns a finder that has no limit yet.
func New(pool *Pool) *Finder {
	pool.mu.Lock()
	defer pool.mu.Unlock()
	f := &Finder{pool: pool, answeredAt: pool.answers}
	f.flood.Store(pool.floods.Load())
	return f
}

// Limit returns the limit, or 0 for none, and whether the server may hold its streams on top of it.
func (f *Finder) Limit() (limit int, plusStreams bool) {
	n := f.inForce.Load()
	if n == 0 && f.flood.Load() != f.pool.floods.Load() {
		n = -f.pool.enough.Load() // A flooded server may give no answer to act on for a long time.
	}
	return int(max(n, -n)), n < 0
}

// Learn takes an answer. It never waits: of two calls at once in a pool, one is lost.
func (f *Finder) Learn(s *Sample) {
	if !f.pool.mu.TryLock() {
		return
	}
	defer f.unlock()
	f.pool.answers, f.gaps = f.pool.answers+1, min(f.gaps+1, gapMemory)
	f.gap, f.answeredAt = f.gap+((f.pool.answers-f.answeredAt)/float64(s.Servers)-f.gap)/f.gaps, f.pool.answers
	f.meetFlood()
	depth, sent := float64(s.Ended.in(f.view)), float64(s.Sent.in(f.view))
	if f.ceiling > 0 { // It grows by half in each latency.
		f.ceiling = unlessUnused(f.ceiling+0.5, depth)
	}
	if f.settling > 0 {
		if min(depth, sent) <= f.limit+1 { // A fleet may stay over its limit, since proxies take the same slots.
			f.settling--
		}
		return
	}
	reach := f.limit
	if s.Fair {
		reach = float64(Workers(int(f.limit)))
	}
	if f.seen++; f.limit > 0 && depth >= 0.9*reach {
		f.full++
	}
	like := f.isLike()
	// In a round at the limit, the few that were sent in another round are among its longest requests.
	if stale := f.full == f.seen && max(1-sent/reach, sent/f.limit-1) > 1-dip; !s.Slow && !stale {
		f.curve.add(s.LogTook, s.Sent, s.Ended, s.Ended.All)
		if like {
			f.pool.curve.add(s.LogTook, s.Sent, s.Ended, s.Ended.All*s.Servers)
		}
	}
	c := &f.curve
	if like {
		c = &f.pool.curve
	}
	if f.knee > 0 && f.seen >= f.length || f.knee == 0 && c.proven(s.Ended) {
		f.endRound(&c.fit, s.Ended)
	}
}

// isLike reports whether the pool's curve can stand for the server's.
func (f *Finder) isLike() bool {
	own, pool := &f.curve.fit, &f.pool.curve.fit
	against := own.top
	if pool.bends() && own.view == pool.view {
		against -= float64(own.evidence[pool.best])
	} else if pool.bends() {
		against -= pool.top
	}
	return against <= unlike && math.Abs(math.Log(f.gap)) < f.gapMargin()
}

func (f *Finder) gapMargin() float64 { return leastGap + sureGap/math.Sqrt(2*f.gaps+1) }

// Silence caps a server that answers nothing in time. It holds a backlog that we cannot see.
func (f *Finder) Silence() {
	f.pool.mu.Lock()
	defer f.unlock()
	f.meetFlood()
	// The limit may be why. So may its lack, if answers had been growing slower before they stopped.
	if fit := &f.pool.curve.fit; f.knee == 0 && fit.bends() {
		f.view, f.knee = fit.view, 4*depthAt(fit.best)
	}
	if f.ceiling != 1 && f.knee > 0 {
		f.knee = max(f.knee/4, 1)
		f.beginRound(math.Ceil(headroom * f.knee))
	}
	f.ceiling = 1
}

// Follow takes the limit of the proxy that leads a fleet. It stands if this one comes to lead.
func (f *Finder) Follow(limit int) {
	f.pool.mu.Lock()
	defer f.unlock()
	f.flood.Store(f.pool.floods.Load())
	f.view, f.knee, f.ceiling, f.settling = withStreams, float64(limit)/headroom, 0, 0
	f.beginRound(float64(limit))
}

// Loosen raises the limit, if there is one, until the end of the round.
func (f *Finder) Loosen(by int) {
	f.pool.mu.Lock()
	defer f.unlock()
	f.meetFlood()
	f.limit, f.ceiling = f.limit+min(f.limit, 1)*float64(by), f.ceiling+min(f.ceiling, 1)*float64(by)
}

func (f *Finder) unlock() {
	f.publish()
	f.pool.mu.Unlock()
}

func (f *Finder) publish() {
	limit := f.limit
	if f.ceiling > 0 && (limit == 0 || f.ceiling < limit) {
		limit = f.ceiling
	}
	f.inForce.Store(int64(limit) * int64(2*f.view-1))
}
