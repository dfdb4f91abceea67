package limit

import (
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A cohort has half as many requests as are in flight, and 24 at least. The last 64 are kept.
	fewestSent, cohorts = 24, 64
	// Durations are counted in bins, two to each doubling.
	bins, shortest = 64, float64(10 * time.Microsecond)
	// The depth must have grown by 40% and the median duration by half, and the share of quick answers
	// must have fallen by 15% and 3.5 standard errors.
	deeper, slower, fewerQuick, sureSlower = 1.4, 1.5, 0.85, 3.5
	// Arrivals have risen if they are up by 10% and 3 standard errors, and 2% of them keep piling up.
	busier, sureBusier, someBacklog = 1.1, 3, 0.02
	// Without that, 25% must have piled up all along. Less will do beyond a slowdown of 8.
	steadyBacklog, farSlower = 0.25, 8
	// margin is added to the depth that seems enough.
	margin = 1.5
)

// Watch notices that a pool is flooded, which a curve is slow to show since answers then come late.
//
// It follows cohorts of requests that were sent one after another, and compares the share of each
// that was answered within the same short time. That is known without waiting for the rest, and
// does not depend on the load unless servers slow down. It also falls if requests become costlier,
// but then no more of them arrive, and they were not piling up before. It takes requests of every route:
// to leave out slow ones would change the mix whenever a route's cost became known.
type Watch struct {
	sent, due, lastSent atomic.Int64
	// floods counts them, and enough is a depth for each server that would have met the last.
	floods, enough atomic.Int64

	mu      sync.Mutex
	cohorts []cohort
}

// Held is the requests on a pool's servers: this proxy's, and the fleet's for the average server.
// Streams are left out, since they pile up harmlessly if they idle.
type Held struct{ Own, Each float64 }

type cohort struct {
	start, end    time.Duration
	before, after Held
	sent          float64
	took          [bins]float32
}

// Sent counts a request. It calls held now and then.
func (w *Watch) Sent(now time.Duration, held func() Held) {
	// Requests find their cohorts by the time, so those of one instant stay together.
	if sameTime := w.lastSent.Swap(int64(now)) == int64(now); w.sent.Add(1) < w.due.Load() || sameTime || !w.mu.TryLock() {
		return
	}
	defer w.mu.Unlock()
	depth, sent := held(), float64(w.sent.Swap(0))
	w.due.Store(int64(max(fewestSent, depth.Own/2)))
	if n := len(w.cohorts); n > 0 {
		last := &w.cohorts[n-1]
		last.end, last.after, last.sent = now, depth, last.sent+sent
	}
	if enough := w.flooded(now, depth); enough > 0 {
		w.enough.Store(int64(math.Ceil(enough)))
		w.floods.Add(1)
		w.cohorts = w.cohorts[:0]
	} else if len(w.cohorts) == cohorts {
		w.cohorts = append(w.cohorts[:0], w.cohorts[1:]...)
	}
	w.cohorts = append(w.cohorts, cohort{start: now, before: depth})
}

// Ended takes the end of a request. One that was cut short says nothing, and leaves its cohort.
func (w *Watch) Ended(sent, took time.Duration, cutShort bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := len(w.cohorts) - 1; i >= 0; i-- {
		if c := &w.cohorts[i]; c.start <= sent {
			if cutShort {
				c.sent--
			} else {
				c.took[min(int(2*math.Log2(max(float64(took)/shortest, 1))), bins-1)]++
			}
			return
		}
	}
}

// flooded compares each earlier run of 1, 4 or 16 cohorts with the latest that has had time to be quick.
func (w *Watch) flooded(now time.Duration, depth Held) (enough float64) {
	for first := range w.cohorts {
		for size := 1; first+2*size <= len(w.cohorts) && depth.Own > deeper*w.cohorts[first+size].before.Own+4; size *= 4 {
			then, end := w.merge(first, first+size), len(w.cohorts)
			usual, bin := then.median(now)
			for end > 0 && float64(now-w.cohorts[end-1].end) < shortest*math.Exp2(float64(bin+1)/2) {
				end--
			}
			if end < first+2*size {
				continue
			}
			recent := w.merge(end-size, end)
			lately, _ := recent.median(now)
			slowdown := lately / usual
			if slowdown > slower && recent.slowerThan(&then, bin) && w.blamesLoad(first, size, end, bin, slowdown) {
				// Little's law gives the depth, but no less than the earlier load needed, nor more than this one would.
				return margin * max(min(recent.depth()/slowdown, then.depth()*recent.rate()/then.rate()), then.depth())
			}
		}
	}
	return 0
}

// blamesLoad reports whether load, and not cost, has slowed the cohorts from the first run until the
// end. Either arrivals rose right after that run, or requests were piling up fast before it too.
func (w *Watch) blamesLoad(first, size, end, bin int, slowdown float64) bool {
	then, next, since := w.merge(first, first+size), w.merge(first+size, first+2*size), w.merge(first+size, end)
	from, share := first+size, someBacklog
	if !since.busierThan(&then, sureBusier) || !next.busierThan(&then, 0) {
		from, share = first-size, steadyBacklog*min(farSlower/slowdown, 1)
		if next.slowerThan(&then, bin) {
			end = first + 2*size // A fixed number of clients stops piling up, but has shown enough.
		}
	}
	for ; from >= 0 && from+size <= end; from += size {
		if c := w.merge(from, from+size); c.after.Own-c.before.Own <= share*c.sent {
			return false
		}
	}
	return from >= 0
}

func (w *Watch) merge(first, end int) cohort {
	all := w.cohorts[first]
	for i := first + 1; i < end; i++ {
		c := &w.cohorts[i]
		all.end, all.after, all.sent = c.end, c.after, all.sent+c.sent
		for bin, n := range c.took {
			all.took[bin] += n
		}
	}
	return all
}

func (c *cohort) rate() float64            { return c.sent / float64(c.end-c.start+1) }
func (c *cohort) depth() float64           { return (c.before.Each + c.after.Each) / 2 }
func (c *cohort) chance(o *cohort) float64 { return math.Sqrt(1/c.sent + 1/o.sent) }

func (c *cohort) busierThan(o *cohort, sure float64) bool {
	return math.Log(c.rate()/o.rate()/busier) > sure*c.chance(o)
}

// slowerThan compares the shares of the requests that have ended in a bin, or sooner. The arcsine of
// a share's root has the same standard error for any share.
func (c *cohort) slowerThan(o *cohort, bin int) bool {
	var own, other float64
	for i := range bin + 1 {
		own, other = own+float64(c.took[i])/c.sent, other+fewerQuick*float64(o.took[i])/o.sent
	}
	return min(c.sent, o.sent) >= fewestSent/2 && math.Asin(math.Sqrt(min(other, 1)))-math.Asin(math.Sqrt(min(own, 1))) > sureSlower*c.chance(o)/2
}

// median returns the median duration and its bin, or the cohort's age if most have not ended.
func (c *cohort) median(now time.Duration) (took float64, bin int) {
	rest := c.sent / 2
	for bin, n := range c.took {
		if rest -= float64(n); rest <= 0 {
			return shortest * math.Exp2((float64(bin+1)+rest/float64(n))/2), bin
		}
	}
	return float64(now - (c.start+c.end)/2), bins - 1
}
