// Package latency learns from how long servers take to answer. It tells a pick two things.
//
// The first is which of several idle servers to prefer. A server that other proxies use
// answers later, so each proxy drifts to servers that the others avoid, and the proxies
// divide the pool among themselves without a message. Settling ties cannot hurt latency,
// but it spreads requests unevenly, so it is done only as far as it is seen to pay.
//
// The second is which servers are slow. A server is slow only if it takes longer than its
// peers by more than chance and its weight explain, and the finding lapses unless new
// samples renew it.
//
// A sample is the time from when the server has the whole request until the response's body,
// or a stream's first event, begins. A route's streams are compared with one another, and not
// with its whole answers. Errors, 4xx answers and requests that another policy has placed give
// no sample.
//
// Latencies are compared by their logarithms, so that a rare long request condemns no
// server, and so that nothing depends on the scale of time. The constants were tuned by
// replay, and checked over the grid in bench/grid.
package latency

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/pace"
)

// Model is what is known of a pool's speed. The zero Model is ready to use, and is safe
// for concurrent use. Nothing in it waits: a sample that arrives while another is being
// learned from is dropped.
type Model struct {
	// Picks read these.
	trust    atomicFloat
	parallel atomicFloat
	patience atomic.Int64 // with a silent server; 0 while silence is no evidence
	clock    atomic.Uint64

	_        [64]byte // keeps the writes below out of the cache line that picks read
	learning atomic.Bool
	// Waits is how long servers take to begin their answers. The caller adds to it.
	Waits pace.Pace
	pool
}

// pool has means over the samples of all servers.
type pool struct {
	samples int
	mean    float64 // latency
	gap     float64 // between samples
	// A sample's logarithm is expected to be level + slope × log(depth + 1). The slope is
	// near 1 if requests wait their turn at a server, and 0 if they run side by side.
	level, slope  float64
	depth         float64 // the mean of log(depth + 1)
	variance      float64 // of samples around their server's mean
	depthVariance float64
	deviation     float64 // of one sample, as of the last refresh
	perDeviation  float64 // 1 over that
	perMemory     float64 // 1 over the time in which evidence fades, likewise
	lost          float64 // the share of requests that are never answered
	lead          float64 // see trust.go
	age           float64 // the model's clock
	lastAt        time.Duration
	// heaviest is the least allowance of the servers that have answered lately, as of sample heaviestAt.
	heaviest   float64
	heaviestAt int
}

// Sample is one request's wait for its answer.
type Sample struct {
	Latency time.Duration
	// Kind is nil if the request's route is not known.
	Kind *Kind
	// CutShort says that the client left before the answer, which would have taken longer.
	CutShort bool
	// Depth is the number of other requests that the server was known to hold at the pick.
	Depth int
	// Own is how many of those were ours.
	Own   int
	Group Group
	// Servers is the size of the pool.
	Servers int
	At      time.Duration
}

// Kind is what the model knows of one route. It is guarded as the model is.
type Kind struct {
	// excess is how far the route's samples are above the pool's level, on any server.
	excess float64
	// mean is its latency, and scale the pool's mean over that.
	mean, scale float64
	samples     int
}

// Lost notes a request that was given up on after a wait far beyond the usual.
func (m *Model) Lost() {
	if m.learning.CompareAndSwap(false, true) {
		m.lost += (1 - m.lost) / scaleWindow
		m.learning.Store(false)
	}
}

// Observe learns from one of a server's requests.
func (m *Model) Observe(r *Record, s *Sample) {
	if s.CutShort && m.Waits.Mean() == 0 || !m.learning.CompareAndSwap(false, true) {
		return
	}
	defer m.learning.Store(false)
	latency := float64(s.Latency)
	if m.samples == 0 {
		m.pool = pool{mean: latency, gap: latency, slope: 0.5, lead: fullLead, lastAt: s.At, deviation: priorDeviation}
	}
	depth := log(float64(s.Depth + 1))
	excess := log(latency+m.mean/2+jitter) - (m.slope*depth + m.level)
	if m.samples == 0 {
		m.level, excess = excess, 0
	}
	if s.Kind != nil {
		excess -= s.Kind.excess
	}
	// A client that leaves early says nothing. One that has waited long shows that the server is held
	// up. Where clients gave up on 1% of the requests, ignoring them cost 8 proxies 26% in mean latency.
	if s.CutShort && excess <= max(float64(r.excess), 0)+m.deviation {
		return
	}
	if k := s.Kind; k != nil {
		k.samples = min(k.samples+1, scaleWindow)
		step := excess / float64(k.samples)
		k.excess, excess = k.excess+step, excess-step
	}
	m.samples++
	gain := 1 / float64(min(m.samples, scaleWindow))
	m.advance(s.At, gain)
	m.level += 1 / float64(min(m.samples, levelWindow)) * excess
	m.lost += (tiny - m.lost) / scaleWindow
	m.depth += gain * (depth - m.depth)
	m.mean += gain * (tame(latency, m.mean) - m.mean)

	r.weight *= fade(m.age - r.at)
	r.at = m.age
	if r.weight > 0 {
		m.learnSpread(r, excess, depth, gain)
	}
	r.samples = clamp(r.samples+1, 0, scoreWindow)
	m.learnSlowness(r, s, excess, depth)
	score := r.score.load()
	r.score.store(score + 1/float64(r.samples+scorePrior)*(excess-score))

	m.learnTrust(s, excess)
	if m.samples < scaleWindow || m.samples%refreshEvery == 0 {
		m.refresh()
	}
}

// advance moves the model's clock.
func (m *Model) advance(now time.Duration, gain float64) {
	gap := float64(max(now-m.lastAt, 0))
	m.lastAt = max(m.lastAt, now)
	m.age += clamp(gap*m.perMemory, 0, 1.0/memorySamples)
	// Gaps are tamed as latencies are, or requests made one at a time would seem to overlap.
	m.gap += gain * (tame(gap, m.mean) - m.gap)
}

// tame keeps one wild time from moving a mean far, though a true rise is still followed within a
// window. Without it, the gap of one lull stopped 8 proxies from dividing a pool, which cost 23%.
func tame(t, mean float64) float64 { return clamp(t, 0, 16*mean+jitter) }

// learnSpread learns how samples vary at one server, and how much of that its depth explains.
func (m *Model) learnSpread(r *Record, excess, depth, gain float64) {
	weight, surprise, deeper := float64(r.weight), excess-float64(r.excess), depth-float64(r.depth)
	// A mean of few samples has an error of its own. Counting that as variance would hide slow servers
	// wherever each gets few requests.
	m.variance += gain * (weight/(weight+1)*surprise*surprise + tiny - m.variance)
	m.depthVariance += gain * (deeper*deeper + tiny - m.depthVariance)
	pull := slopeGain * deeper / (m.depthVariance + 0.05)
	slope := clamp(m.slope+pull*surprise, 0, 1)
	m.level -= (slope - m.slope) * m.depth // what is expected at the usual depth stays
	m.slope = slope
}

func (m *Model) refresh() {
	m.deviation = math.Sqrt(m.variance + priorDeviation*priorDeviation/float64(m.samples))
	m.perDeviation = 1 / m.deviation
	m.perMemory = 1 / max(memoryTime, memoryLatencies*m.mean)
	m.clock.Store(uint64(m.age * ticksPerMemory))
	m.trust.set(m.share() * m.concurrency())
	m.parallel.set(max(1-m.slope/queuedSlope, 0))
	if m.lost > oftenLost {
		m.patience.Store(0)
	} else {
		m.patience.Store(int64(m.Waits.Excessive()))
	}
}
