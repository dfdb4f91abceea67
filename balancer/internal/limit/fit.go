package limit

import "math"

// Evidence is the logarithm of a ratio of likelihoods: 2.5 is 2.2 standard deviations, and 10 is 4.5.
const (
	// The curve bends if its best knee has this much, and a knee is plausible if it is near the best.
	suggestive, nearBest = 2.5, 1.3
	proof                = 10
	// Streams count only if that explains so much more, since it is the choice that can do harm.
	working, clearly = 3, 1.2
	// No bucket's mean is trusted to less than 6%, and a lone answer may be an outlier by a factor of 20.
	leastError, outlier = 0.06, 3
)

// slowdowns has the rise in the logarithm of latency at each step beyond a knee, for several shapes.
// Where requests share a processor, latency is proportional to the depth. Where they wait their turn
// it rises more steeply at first, the more so the quicker they are than those that they wait for.
var slowdowns = func() (table [5][steps]float64) {
	for shape, steepness := range [...]float64{1, 2.5, 8, 40, 300} {
		for step := range steps {
			table[shape][step] = math.Log1p(steepness * (depthAt(step) - 1))
		}
	}
	return table
}()

// fit says where a curve may have a knee, by weighted least squares.
type fit struct {
	view view
	// evidence is that for a knee at each step, over none. top is that of the best, with its shape.
	evidence           [steps]float32
	top                float64
	shape              int
	lower, best, upper int
}

func (f *fit) bends() bool { return f.top > suggestive }

func (f *fit) slowdown(depth Depth) float64 {
	if !f.bends() {
		return 0
	}
	return slowdowns[f.shape][max(stepOf(depth.in(f.view))-f.best, 0)]
}

// refit fades and caps the answers of the buckets from a step on, and then fits the curve.
func (c *curve) refit(from int, keep, most float64) {
	for _, buckets := range c.buckets {
		for i := from; i < len(buckets); i++ {
			buckets[i].answers = min(keep*buckets[i].answers, most)
		}
	}
	// The view with clearly less variance is right. Short of that, evidence decides.
	worse := c.variance[withStreams] / c.variance[besideStreams]
	if c.unfitted, c.fit = 0, c.fitIn(besideStreams); c.hasStreams && !(worse > clearly) {
		if with := c.fitIn(withStreams); with.top > c.fit.top+working || worse < 1/clearly && with.bends() {
			c.fit = with
		}
	}
}

func (c *curve) fitIn(v view) fit {
	type point struct {
		step            int
		logTook, weight float64
	}
	points, total, mean := make([]point, 0, steps), 0.0, 0.0
	for step, b := range c.buckets[v] {
		if n := b.answers; n > 0.1 {
			p := point{step, b.mean, 1 / (c.noise()/n + outlier*outlier/(n*n) + leastError*leastError)}
			points, total = append(points, p), total+p.weight
			mean += p.weight / total * (p.logTook - mean)
		}
	}
	f := fit{view: v}
	for knee := 0; len(points) > 0 && knee < points[len(points)-1].step; knee++ {
		for points[0].step <= knee {
			points = points[1:]
		}
		f.evidence[knee] = -math.MaxFloat32
		for shape := range slowdowns {
			var sums sums
			for _, p := range points {
				sums.add(slowdowns[shape][p.step-knee], p.logTook-mean, p.weight)
			}
			gain := sums.gain(total, 0)
			if f.evidence[knee] = max(f.evidence[knee], float32(gain)); gain > f.top {
				f.top, f.shape, f.best = gain, shape, knee
			}
		}
	}
	for knee, gain := range f.evidence {
		if f.bends() && float64(gain) >= f.top-nearBest {
			if f.upper = knee; float64(f.evidence[f.lower]) < f.top-nearBest {
				f.lower = knee
			}
		}
	}
	return f
}

// sums compare the slowdowns that a knee predicts with the latencies that were seen.
type sums struct{ predicted, squares, agreement float64 }

func (s *sums) add(predicted, seen, weight float64) {
	*s = sums{s.predicted + weight*predicted, s.squares + weight*predicted*predicted, s.agreement + weight*predicted*seen}
}

// gain returns half of the squared error that the predictions take away, given the total weight and
// the mean of what was seen. The level of latency is free, so only differences count.
func (s *sums) gain(weight, mean float64) float64 {
	return s.agreement - mean*s.predicted - (s.squares-s.predicted*s.predicted/weight)/2
}
