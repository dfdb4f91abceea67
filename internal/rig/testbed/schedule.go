package testbed

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"
)

// MaxRequests bounds a schedule, and so a run: an hour at 2,777 requests a second.
const MaxRequests = 10_000_000

// Arrival is one request of a schedule.
type Arrival struct {
	// Due counts from the start of the run.
	Due, Work time.Duration
	Class     int
	// Key stands for a conversation or a cached object. 0 means none.
	Key int
	// Path is empty for "/". Tenant, unless empty, is sent in [TenantHeader].
	Path, Tenant string
}

// Schedule is arrivals in order of when they are due. One from a trace can be built directly.
type Schedule []Arrival

// Distribution draws service times.
type Distribution func(*rand.Rand) time.Duration

// Constant gives every request the same work.
func Constant(work time.Duration) Distribution {
	return func(*rand.Rand) time.Duration { return work }
}

// Exponential has the given mean.
func Exponential(mean time.Duration) Distribution {
	return func(r *rand.Rand) time.Duration { return scale(mean, r.ExpFloat64()) }
}

// LogNormal has the given mean, and its logarithm has the standard deviation sigma.
func LogNormal(mean time.Duration, sigma float64) Distribution {
	return func(r *rand.Rand) time.Duration { return scale(mean, math.Exp(sigma*r.NormFloat64()-sigma*sigma/2)) }
}

// Pareto has the given mean, and a tail that is the heavier the nearer shape comes
// down to 1. Draws stop at limit, which lowers the mean, so that a run can end.
func Pareto(mean time.Duration, shape float64, limit time.Duration) Distribution {
	return func(r *rand.Rand) time.Duration {
		return scale(mean, min((shape-1)/shape*math.Exp(r.ExpFloat64()/shape), float64(limit)/float64(mean)))
	}
}

// The service times that [Mixed] draws, and their mean.
const (
	Quick     = 5 * time.Millisecond
	Usual     = 50 * time.Millisecond
	Long      = 2 * time.Second
	MixedMean = (50*Quick + 45*Usual + 5*Long) / 100
)

// Mixed is a [Distribution] in which half of the requests are quick, and a twentieth are long.
func Mixed(random *rand.Rand) time.Duration {
	switch percentile := random.IntN(100); {
	case percentile < 50:
		return Quick
	case percentile < 95:
		return Usual
	}
	return Long
}

func scale(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }

// Traffic describes Poisson arrivals.
type Traffic struct {
	// Rate is in requests a second, outside bursts.
	Rate     float64
	Duration time.Duration
	Bursts   []Burst
	// Work is nil for requests that take no time.
	Work Distribution
	// Classes is the number of classes, which are equally likely. 0 means 1.
	Classes int
	Keys    Keys
	Seed    uint64
}

// Keys describes the keys of requests. With the zero value they have none.
type Keys struct {
	// Count is the number of keys, which run from 1.
	Count int
	// HotShare of the requests have key 1. The rest have any key, each as likely.
	HotShare float64
}

func (k Keys) draw(random *rand.Rand) int {
	switch {
	case k.Count <= 0:
		return 0
	case random.Float64() < k.HotShare:
		return 1
	}
	return 1 + random.IntN(k.Count)
}

// Burst is a span of time with a rate of its own. Where bursts overlap, the first counts.
type Burst struct {
	From, To time.Duration
	Rate     float64
}

// Schedule draws the arrivals. The same seed gives the same ones.
func (t Traffic) Schedule() (Schedule, error) {
	peak, least := t.Rate, t.Rate
	for _, burst := range t.Bursts {
		peak, least = max(peak, burst.Rate), min(least, burst.Rate)
	}
	if !(least >= 0 && peak > 0 && t.Duration > 0 && peak*t.Duration.Seconds() <= MaxRequests) {
		return nil, fmt.Errorf("traffic is %v to %v requests a second for %v: want positive figures, and at most %d requests",
			least, peak, t.Duration, MaxRequests)
	}
	random := rand.New(rand.NewPCG(t.Seed, 0))
	var schedule Schedule
	// Thinning arrivals at the peak rate keeps them Poisson across a burst's edges.
	for at := random.ExpFloat64() / peak; at < t.Duration.Seconds(); at += random.ExpFloat64() / peak {
		arrival := Arrival{Due: scale(time.Second, at), Class: random.IntN(max(t.Classes, 1))}
		if random.Float64()*peak >= t.rateAt(arrival.Due) {
			continue
		}
		if t.Work != nil {
			arrival.Work = t.Work(random)
		}
		arrival.Key = t.Keys.draw(random)
		schedule = append(schedule, arrival)
	}
	return schedule, nil
}

func (t Traffic) rateAt(at time.Duration) float64 {
	for _, burst := range t.Bursts {
		if burst.From <= at && at < burst.To {
			return burst.Rate
		}
	}
	return t.Rate
}

// Work returns the sum of the service times.
func (s Schedule) Work() (sum time.Duration) {
	for _, arrival := range s {
		sum += arrival.Work
	}
	return sum
}

// Scaled returns a copy with its times and its work multiplied, as to fit a trace
// to a run's length and a pool's capacity.
func (s Schedule) Scaled(due, work float64) Schedule {
	scaled := make(Schedule, len(s))
	for i, arrival := range s {
		arrival.Due, arrival.Work = scale(arrival.Due, due), scale(arrival.Work, work)
		scaled[i] = arrival
	}
	return scaled
}
