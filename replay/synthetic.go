package replay

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dwaylb/dway/priority"
)

const (
	// NoWarmUp is the warm-up that measures from the first request, on idle servers.
	NoWarmUp time.Duration = -1
	// warmUpServices is the least automatic warm-up, in mean service times: many times
	// the latency of a policy that compares servers, though not of random near full load.
	warmUpServices = 100
	// maxLoad is far beyond what any pool survives, and keeps the arrival rate finite.
	maxLoad = 1000
)

// Synthetic describes Poisson arrivals.
type Synthetic struct {
	// Requests is how many are measured. The warm-up comes on top.
	Requests int64
	// Load is the share of the servers' capacity that is asked for, outside bursts.
	Load    float64
	Service Distribution
	// Mix gives each class's part of the requests. Empty means one class.
	Mix    []float64
	Bursts []Burst
	Keys   Keys
	// Routes, if there are any, give the service times in place of Service.
	Routes  []Route
	Tenants Tenants
	// WarmUp is how long requests arrive before any is measured. 0 means a tenth of the
	// measured time or 100 service times, whichever is more, but at most the measured time.
	WarmUp time.Duration
	Seed   uint64
}

// Burst is a period with another load.
type Burst struct {
	Period
	Load float64
}

// phase is a steady arrival rate, up to a time.
type phase struct{ until, perNanosecond float64 }

// Traffic returns the arrivals for servers of the given [Capacity].
func (s Synthetic) Traffic(capacity float64) (Traffic, error) {
	if err := s.validate(capacity); err != nil {
		return Traffic{}, err
	}
	traffic := Traffic{Classes: max(len(s.Mix), 1), WarmUp: max(s.WarmUp, 0)}
	traffic.Routes, traffic.Tenants = s.flowNames()
	fullRate := capacity / float64(s.MeanService())
	var phases []phase
	for _, burst := range s.Bursts {
		traffic.Bursts = append(traffic.Bursts, burst.Period)
		phases = append(phases, phase{float64(burst.Start), s.Load * fullRate}, phase{float64(burst.End), burst.Load * fullRate})
	}
	phases = append(phases, phase{math.Inf(1), s.Load * fullRate})
	span, _ := after(phases, 0, float64(s.Requests))
	if span > float64(horizon) {
		return Traffic{}, fmt.Errorf("the requests would take over %s to arrive: want fewer, or a higher load", horizonText)
	}
	traffic.Span = bounded(span)
	if s.WarmUp == 0 {
		traffic.WarmUp = bounded(min(max(span/10, warmUpServices*float64(s.MeanService())), span))
	}
	s.Mix, s.Routes = slices.Clone(s.Mix), slices.Clone(s.Routes)
	start := -float64(traffic.WarmUp)
	traffic.Requests = func(yield func(Request, error) bool) { s.generate(phases, start, yield) }
	return traffic, traffic.validate()
}

// after returns the time by which so many more arrivals are expected, and the phases left then.
func after(phases []phase, now, arrivals float64) (float64, []phase) {
	for {
		current := phases[0]
		if then := now + arrivals/current.perNanosecond; then <= current.until {
			return then, phases
		}
		arrivals -= (current.until - now) * current.perNanosecond
		now, phases = current.until, phases[1:]
	}
}

func (s Synthetic) generate(phases []phase, now float64, yield func(Request, error) bool) {
	arrivals, classes := newRandom(s.Seed, arrivalStream), newRandom(s.Seed, classStream)
	call, content := s.callSampler(), s.Keys.sampler(s.Seed)
	var total float64
	for _, part := range s.Mix {
		total += part
	}
	for measured := int64(0); measured < s.Requests; {
		now, phases = after(phases, now, arrivals.ExpFloat64())
		request := Request{At: time.Duration(now), Class: priority.Class(drawPart(classes, s.Mix, total)), Content: content()}
		if request.Service, request.Call = call(); request.At >= 0 {
			measured++
		}
		if !yield(request, nil) {
			return
		}
	}
}

// drawPart returns the index of one of some parts, each in proportion to its size.
func drawPart(random *rand.Rand, parts []float64, total float64) int {
	if len(parts) < 2 {
		return 0
	}
	ticket := random.Float64() * total
	for i, part := range parts {
		if ticket -= part; ticket < 0 {
			return i
		}
	}
	return len(parts) - 1
}

func (s Synthetic) validate(capacity float64) error {
	switch {
	case s.Requests < 1:
		return fmt.Errorf("there are %d requests: want 1 or more", s.Requests)
	case !positive(capacity):
		return fmt.Errorf("the capacity is %v: want a positive number", capacity)
	case len(s.Mix) > priority.MaxClasses:
		return fmt.Errorf("the mix has %d classes: want at most %d", len(s.Mix), priority.MaxClasses)
	case slices.ContainsFunc(s.Mix, func(part float64) bool { return !positive(part) }):
		return errors.New("a class has no part in the mix: want a positive number for each")
	case s.WarmUp < NoWarmUp:
		return fmt.Errorf("the warm-up is %v: want 0 or more", s.WarmUp)
	}
	err := cmp.Or(s.validateFlows(), validateLoad("the load", s.Load), s.Keys.validate())
	for _, burst := range s.Bursts {
		err = cmp.Or(err, validateLoad("a burst's load", burst.Load))
	}
	return err
}

func validateLoad(name string, load float64) error {
	if !(load > 0 && load <= maxLoad) {
		return fmt.Errorf("%s is %v: want above 0 and at most %d, where 1 keeps every worker busy", name, load, maxLoad)
	}
	return nil
}

func positive(x float64) bool { return x > 0 && x <= math.MaxFloat64 }
