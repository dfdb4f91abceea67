// Package pace keeps the mean and spread of how long requests take, and says from them how
// long one is likely to need.
package pace

import (
	"math"
	"sync/atomic"
	"time"
)

const (
	// memory is the number of requests that the averages cover. The mean of exponential
	// times is then good to 9%.
	memory = 64
	// outlier caps a time at so many means, so that one long stream does not set the pace.
	outlier = 10
	// A time is excessive at stuckAfter times an ample one. It is never so below leastExcessive, which
	// a pause of the machine can reach, and which is less than any timeout.
	stuckAfter, leastExcessive = 4, 10 * time.Millisecond
)

// Pace is safe for concurrent use, and takes no lock. The zero Pace knows nothing, and
// expects every request to take no time.
type Pace struct {
	moments atomic.Uint64 // the mean and the standard deviation, as float32
	count   atomic.Uint32
}

func (p *Pace) load() (mean, deviation float64) {
	word := p.moments.Load()
	return float64(math.Float32frombits(uint32(word >> 32))), float64(math.Float32frombits(uint32(word)))
}

// Add records how long a request took. Of two calls at once, one may be lost.
func (p *Pace) Add(took time.Duration) {
	count := p.count.Load()
	if count < memory {
		count = p.count.Add(1)
	}
	mean, deviation := p.load()
	gain, gap := 1/float64(count), float64(took)-mean
	if mean > 0 {
		gap = min(gap, (outlier-1)*mean)
	}
	mean, deviation = mean+gain*gap, math.Sqrt((1-gain)*(deviation*deviation+gain*gap*gap))
	p.moments.Store(uint64(math.Float32bits(float32(mean)))<<32 | uint64(math.Float32bits(float32(deviation))))
}

// Count returns the number of requests that the averages cover so far.
func (p *Pace) Count() int { return int(p.count.Load()) }

// Mean returns the usual time.
func (p *Pace) Mean() time.Duration {
	mean, _ := p.load()
	return time.Duration(mean)
}

// Spread returns the standard deviation over the mean.
func (p *Pace) Spread() float64 {
	mean, deviation := p.load()
	return deviation / max(mean, 1)
}

// Least returns a time that few requests beat. It is near 0 if times vary widely.
func (p *Pace) Least() time.Duration {
	mean, deviation := p.load()
	return time.Duration(max(mean-2*deviation, 0))
}

// Ample returns a time that is enough for most requests: for 95% if times are exponential.
func (p *Pace) Ample() time.Duration {
	mean, deviation := p.load()
	return time.Duration(mean + 2*deviation)
}

// Excessive returns a time that requests hardly ever take, so that one which does is stuck. With
// exponential times that is 12 means, once in 160,000 requests.
func (p *Pace) Excessive() time.Duration { return max(stuckAfter*p.Ample(), leastExcessive) }

// Remaining returns how much longer a request that has run for a time is likely to take.
// That is the rest of the mean if times are constant, and a whole mean if they are exponential.
func (p *Pace) Remaining(elapsed time.Duration) time.Duration {
	mean, deviation := p.load()
	return time.Duration(max(mean-float64(elapsed), min(deviation, mean+float64(elapsed))))
}
