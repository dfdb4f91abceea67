package limit

import "math"

const (
	// Depths are taken in steps, 8 to each doubling, and each step has a bucket.
	perDoubling, steps = 8, 16 * 8
	// memory is the number of answers over which a curve fades.
	memory = 20_000
	// A bucket shows a change once it has so many answers, and those of two latencies.
	familiar = 16
	// A bucket follows its last 256 answers, or those of three latencies.
	mostAnswers = 256
	// Buckets that were filled during a flood count as this many answers at most.
	doubted = 6
)

func stepOf(depth int) int {
	return min(int(perDoubling*math.Log2(float64(max(depth, 1)))+0.5), steps-1)
}

func depthAt(step int) float64 { return math.Exp2(float64(step) / perDoubling) }

// curve is the mean logarithm of latency, by the depth at which requests were sent. What a request
// costs does not depend on that depth, so no mix of costs and no change of load can bend the curve.
type curve struct {
	buckets [2][]bucket // by view
	// variance is that of answers around their bucket's mean, over the last count of them.
	variance        [2]float64
	count, unfitted float64
	hasStreams      bool
	fit             fit
	trial           trial
}

type bucket struct{ answers, mean float64 }

// noise is the variance, but large while little is known, and never so small that trifles count.
func (c *curve) noise() float64 { return max(c.variance[c.fit.view]+4/(c.count+1), 0.05) }

// add takes an answer. together is about the number of answers in one latency.
func (c *curve) add(logTook float64, sent, ended Depth, together int) {
	if !c.trial.add(c, logTook, sent, ended, together) {
		*c = curve{}
	}
	c.count = min(c.count+1, 256)
	for v := range withStreams + 1 {
		step := stepOf(sent.in(v))
		for len(c.buckets[v]) <= step {
			c.buckets[v] = append(c.buckets[v], bucket{})
		}
		b := &c.buckets[v][step]
		miss, gain := logTook-b.mean, 1/(b.answers+1)
		if v == c.fit.view && b.answers >= max(familiar, 2*float64(together)) {
			c.trial.expect(miss, stepOf(ended.in(v))-step)
		}
		c.variance[v] += min(b.answers, 1) * ((1-gain)*miss*miss - c.variance[v]) / c.count
		*b = bucket{b.answers + 1, b.mean + gain*miss}
	}
	c.hasStreams = c.hasStreams || sent.Streams > 0
	if c.unfitted++; c.unfitted >= max(12, float64(together)/4) {
		c.refit(0, 1-min(c.unfitted, 64)/memory, max(mostAnswers, 3*float64(together)))
	}
}

// afterFlood returns the knee to start from, given a depth that is enough for the load. The deeper
// buckets lack their slowest requests, so they are dropped, or doubted if they show a knee already.
func (c *curve) afterFlood(enough float64) (knee float64) {
	knee, most := enough, 0.0
	if c.fit.top > proof {
		knee, most = min(depthAt(c.fit.upper), knee), doubted
	}
	c.trial = trial{}
	c.refit(stepOf(int(enough/margin))+1, 1, most)
	return knee
}
