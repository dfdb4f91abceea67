// Package scenario says what the comparison runs, against whom, and to which targets.
package scenario

import (
	"cmp"
	"fmt"
	"time"

	"github.com/dwaylb/dway/bench/internal/proxy"
	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

// Scenario is a load, a pool of backends, and the contestants that balance one over the other.
type Scenario struct {
	Name, Title string
	// Label is its row in the chart of dway with no options, or "" if it has none.
	Label       string
	Contestants []Contestant
	Targets     []results.Target
	// Columns are the figures to show, the most telling first.
	Columns []results.Metric

	// Proxies is how many processes of a contestant share the backends.
	Proxies  int
	Backends []testbed.BackendConfig
	// Load is the work offered, as a share of the backends' capacity. It is 0 for a closed loop.
	Load float64
	// Classes is 0 for one.
	Classes int
	// ProxiesByClass, if set, has for each class the indexes of the only proxies that it is sent to.
	ProxiesByClass [][]int
	// Protocol is spoken by clients, proxies and backends alike.
	Protocol testbed.Protocol
	// Patience is how long a client waits before it leaves. With 0 it waits as long as the run lasts.
	Patience time.Duration
	// Arrivals are for WarmUp and then for Measured.
	WarmUp, Measured time.Duration
	// From and To bound the burst, the fault or the loud tenant, counting from the start of the warm-up.
	From, To  time.Duration
	BurstLoad float64
	// Fault strikes the first backend.
	Fault testbed.Fault
	// Unadvised, if set, is dway's configuration before `dway advise` is asked for a better one.
	Unadvised *proxy.Config
	// RoundTrip, unless 0, is what `dway advise` is told.
	RoundTrip time.Duration

	about    string
	work     testbed.Distribution
	meanWork time.Duration
	keys     testbed.Keys
	flows    []flow // in place of work
	trace    *Trace
}

// Length is the time over which requests arrive.
func (s *Scenario) Length() time.Duration { return s.WarmUp + s.Measured }

// Closed reports whether the scenario is a closed loop, which measures throughput.
func (s *Scenario) Closed() bool { return s.Load == 0 }

// Heals reports whether a fault ends while requests still arrive.
func (s *Scenario) Heals() bool { return s.Fault != testbed.Healthy && s.To < s.Length() }

// SetMeasured changes the measured time, and a burst or a fault in proportion.
func (s *Scenario) SetMeasured(measured time.Duration) {
	warmUp := min(s.WarmUp, measured/2)
	move := func(at time.Duration) time.Duration {
		return warmUp + time.Duration(float64(at-s.WarmUp)/float64(s.Measured)*float64(measured))
	}
	if s.To > 0 {
		s.From, s.To = move(s.From), move(s.To)
	}
	s.WarmUp, s.Measured = warmUp, measured
}

// Conditions describes the scenario for a reader.
func (s *Scenario) Conditions() string {
	if s.Closed() {
		return s.about
	}
	text := fmt.Sprintf("%s Load %v, about %.0f requests a second, for %v after a warm-up of %v.", s.about, s.Load, s.Rate(), s.Measured, s.WarmUp)
	if s.Patience > 0 {
		text += fmt.Sprintf(" Clients leave after %v.", s.Patience)
	}
	switch {
	case s.BurstLoad > 0:
		text += fmt.Sprintf(" The load is %v from %v to %v.", s.BurstLoad, s.From, s.To)
	case s.Heals():
		text += fmt.Sprintf(" The fault lasts from %v to %v, and latency and failures are for that time.", s.From, s.To)
	case s.Fault != testbed.Healthy:
		text += " The fault starts as the warm-up ends."
	}
	return text
}

// Capacity is the seconds of work that the backends do in a second.
func (s *Scenario) Capacity() (capacity float64) {
	for _, backend := range s.Backends {
		capacity += float64(cmp.Or(backend.Workers, 1)) * cmp.Or(backend.Speed, 1)
	}
	return capacity
}

// Rate is the requests a second outside a burst.
func (s *Scenario) Rate() float64 {
	if s.trace != nil {
		return float64(len(s.trace.first(s.Length()))) / s.Length().Seconds()
	}
	return s.Load * s.Capacity() / s.meanWork.Seconds()
}

// Schedule returns the arrivals, which are the same for every contestant.
func (s *Scenario) Schedule(seed uint64) (testbed.Schedule, error) {
	if s.trace != nil {
		schedule := s.trace.first(s.Length())
		return s.fit(schedule.Scaled(float64(s.Length())/float64(schedule[len(schedule)-1].Due+1), 1))
	}
	if s.HasFlows() {
		return s.flowSchedule(seed)
	}
	traffic := testbed.Traffic{Rate: s.Rate(), Duration: s.Length(), Work: s.work, Classes: s.Classes, Keys: s.keys, Seed: seed}
	if s.BurstLoad > 0 {
		traffic.Bursts = []testbed.Burst{{From: s.From, To: s.To, Rate: s.Rate() * s.BurstLoad / s.Load}}
	}
	schedule, err := traffic.Schedule()
	if err != nil {
		return nil, err
	}
	return s.fit(schedule)
}

// fit scales the work to offer exactly the stated load. Left to chance, a run's load
// is off by about 1%, which at 0.9 moves the queues by about 10%.
func (s *Scenario) fit(schedule testbed.Schedule) (testbed.Schedule, error) {
	if schedule.Work() == 0 {
		return nil, fmt.Errorf("%s: the %d requests of the run ask for no work", s.Name, len(schedule))
	}
	offered := s.Load * s.Length().Seconds()
	if s.BurstLoad > 0 {
		offered += (s.BurstLoad - s.Load) * (s.To - s.From).Seconds()
	}
	return schedule.Scaled(1, offered*s.Capacity()/schedule.Work().Seconds()), nil
}
