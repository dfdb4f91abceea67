package replay

import (
	"cmp"
	"fmt"
	"math"
	"time"
)

// Family is a kind of distribution.
type Family string

// The families of service times.
const (
	Exponential Family = "exp"
	Constant    Family = "const"
	// Lognormal's shape is σ, the deviation of the logarithm. The default is 1.
	Lognormal Family = "lognormal"
	// Pareto's shape is α: the lower, the heavier the tail. The default is 2.5.
	Pareto Family = "pareto"
)

const (
	defaultSigma = 1
	// maxSigma is a p99 of 100,000 times the median; beyond it no run sees the true mean.
	maxSigma = 5
	// defaultAlpha is heavy-tailed with a finite variance, so that mean latency converges.
	defaultAlpha = 2.5
)

// Distribution is a distribution of service times.
type Distribution struct {
	Family Family
	Mean   time.Duration
	// Shape is for [Lognormal] and [Pareto]. 0 means the family's default.
	Shape float64
}

// Validate returns what is wrong with the distribution, if anything.
func (d Distribution) Validate() error {
	if d.Mean <= 0 || d.Mean > horizon {
		return fmt.Errorf("the mean service time is %v: want above 0, and at most %s", d.Mean, horizonText)
	}
	switch d.Family {
	case Exponential, Constant:
		if d.Shape != 0 {
			return fmt.Errorf("%s has no shape: want a mean alone", d.Family)
		}
	case Lognormal:
		if !(d.Shape >= 0 && d.Shape <= maxSigma) {
			return fmt.Errorf("lognormal's shape is %v: want above 0, and at most %d", d.Shape, maxSigma)
		}
	case Pareto:
		if d.Shape != 0 && !positive(d.Shape-1) {
			return fmt.Errorf("pareto's shape is %v: want above 1, or it has no mean", d.Shape)
		}
	default:
		return fmt.Errorf("unknown distribution %q: want exp, const, lognormal or pareto", d.Family)
	}
	return nil
}

// Sampler returns a function that draws from a valid distribution.
func (d Distribution) Sampler(seed uint64) func() time.Duration {
	random, mean := newRandom(seed, serviceStream), float64(d.Mean)
	switch d.Family {
	case Exponential:
		return func() time.Duration { return bounded(mean * random.ExpFloat64()) }
	case Lognormal:
		sigma := cmp.Or(d.Shape, defaultSigma)
		return func() time.Duration { return bounded(mean * math.Exp(sigma*(random.NormFloat64()-sigma/2))) }
	case Pareto:
		alpha := cmp.Or(d.Shape, defaultAlpha)
		least := mean * (alpha - 1) / alpha
		return func() time.Duration { return bounded(least * math.Exp(random.ExpFloat64()/alpha)) }
	default:
		return func() time.Duration { return d.Mean }
	}
}
