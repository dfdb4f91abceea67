// Package zone learns how strongly a proxy should prefer the servers of its own zone, its home.
//
// Counts alone cannot tell. The servers of other zones look idle, because it is other proxies that
// keep them busy, so by counts all zones would spill into one another. A request therefore leaves
// only if the best server at home is deeper than the best anywhere by more than a tolerance. The
// tolerance falls while home answers clearly later than the other zones, and rises otherwise. At
// its lowest, picks are those of a pool without zones.
//
// A proxy learns from its own requests, also if it does not compare servers' latencies. One that has a
// single request at a time takes some 300 of them to leave a slow zone. Below some 20 requests a second,
// traffic takes longer than 10 s to return.
//
// The constants were tuned by replay. Times are compared by their logarithms, as in package latency.
package zone

import (
	"math"
	"sync/atomic"
	"time"
)

// What is learned is the bar, which is the logarithm of the tolerance plus 1.
const (
	// margin is how much later home may answer before requests leave: by about a quarter. With less,
	// the chance of mixed traffic sends more away. With more, an overloaded zone is relieved too late.
	margin = 0.11
	// drift lowers the bar with each request that stays, and one that leaves raises it by margin at
	// most. So about 1 in 40 leaves even if all is well, and keeps the comparison fresh. Those are
	// the requests that find home at its busiest.
	drift = 0.003
	gain  = 0.06
	// blur spreads the bar over requests, so that the share which leaves can change by degrees.
	blur = 0.3
	// firstBar lets a request queue behind one other at home.
	firstBar = 0.7

	// The numbers of requests that the sides' means, home's greatest depth, and the usual times cover.
	sideWindow, peakWindow, usualWindow = 16, 64, 1024
	// staleAfter is the number of requests in a row that stay, after which a comparison is overdue.
	staleAfter = 200
	// At most so many requests' worth is learned in the time that one takes. A busy proxy would
	// otherwise overshoot, since answers tell of the bar as it was when they were sent.
	stepsPerLatency = 16
	// With longer gaps than this between requests each counts for more, up to mostHaste times. A quiet
	// proxy then soon returns to a zone that has healed.
	briskGap, mostHaste = float64(5 * time.Millisecond), 3
	// longestHold is how long an error in another zone stops the drift.
	longestHold = 30 * time.Second
	// jitter keeps differences that matter to no one from weighing much.
	jitter = float64(time.Millisecond)
)

// Preference is safe for concurrent use, and the zero Preference is ready. A sample that arrives
// while another is being learned from is dropped.
type Preference struct {
	raised atomic.Uint64 // the bar less firstBar, as float64 bits

	_              [64]byte // keeps the writes below out of the cache line that picks read
	learning       atomic.Bool
	awayFailsUntil atomic.Int64
	// home and away have the requests' excess over their routes' usual times.
	home, away   average
	latency, gap average
	lastAt       time.Duration
	peak         float64 // the greatest depth at which home has lately been given a request
	stayed       float64 // the steps of learning since a request last left
}

// Kind is the usual time of one route. It is guarded as the Preference is.
type Kind struct{ usual average }

// Sample is one request's wait for its answer.
type Sample struct {
	Away bool
	// Depth is the cost of its server at the pick.
	Depth       float64
	Kind        *Kind
	Latency, At time.Duration
}

// Tolerance returns how much deeper the best server at home may be than the best anywhere, given
// a chance from 0 to 1. Below 0 there is no preference.
func (p *Preference) Tolerance(chance float64) float64 {
	return math.Exp(p.bar()+blur*(2*chance-1)) - 1
}

func (p *Preference) bar() float64 { return firstBar + math.Float64frombits(p.raised.Load()) }

// Observe learns from a request that could have gone to either side.
func (p *Preference) Observe(s Sample) {
	if !p.learning.CompareAndSwap(false, true) {
		return
	}
	defer p.learning.Store(false)
	perStep := p.keepPace(s)
	s.Kind.usual.add(float64(s.Latency), usualWindow*max(perStep, 1))
	// The pool's mean is added to both, so that a wait counts by its length even on a quick route.
	pad := p.latency.mean + jitter
	excess, step := math.Log((float64(s.Latency)+pad)/(s.Kind.usual.mean+pad)), -drift
	if p.stayed += 1 / perStep; s.Away {
		p.away.add(excess, sideWindow*perStep)
		p.stayed = 0
		p.awayFailsUntil.Store(0)
		step = min(p.away.mean+margin-p.home.mean, margin)
	} else {
		p.home.add(excess, sideWindow*perStep)
		p.peak = max(s.Depth, p.peak*(1-1/(peakWindow*perStep)))
		if int64(s.At) < p.awayFailsUntil.Load() {
			step, p.stayed = 0, 0
		}
	}
	// The bar stays within reach of the depths at which home has answered. Else it would chase those
	// of a zone that hangs, and after a busy hour nothing would leave for long. It closes in on them
	// once a comparison is overdue, so that a proxy whose home is always idle soon tries the other zones too.
	highest := math.Log(p.peak+1+min(max(2-p.stayed/staleAfter, 0), 1)) + blur
	p.raised.Store(math.Float64bits(min(max(p.bar()+gain*step/perStep, -blur), highest) - firstBar))
}

// AwayFailed notes an error in another zone. Until one answers well the bar does not drift, since
// nothing would raise it again, and ever more requests would be sent to find a working server there.
func (p *Preference) AwayFailed(now time.Duration) { p.awayFailsUntil.Store(int64(now + longestHold)) }

// keepPace notes a sample's times, and returns how many samples now make one step of learning.
func (p *Preference) keepPace(s Sample) float64 {
	p.latency.add(float64(s.Latency), usualWindow)
	// A lull must not pass for a low rate.
	p.gap.add(min(float64(max(s.At-p.lastAt, 0)), 16*max(p.gap.mean, briskGap)), peakWindow)
	p.lastAt = max(p.lastAt, s.At)
	gap := p.gap.mean + 1
	return max(p.latency.mean/gap/stepsPerLatency, min(briskGap/gap, 1), 1.0/mostHaste)
}

// average is the mean of the last so many values, or of all while there are fewer.
type average struct{ mean, count float64 }

func (a *average) add(value, window float64) {
	a.count = min(a.count+1, window)
	a.mean += (value - a.mean) / a.count
}
