// Package whatif turns what a user asks into runs of the replay engine: it builds
// the pool, scales a trace or generates traffic, and runs policies side by side.
// Errors and notes name an option by its flag in the dway command.
package whatif

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/replay/trace"
)

// The defaults of synthetic traffic. DefaultLoad is also what a pool is sized to,
// in a trace's busiest stretch.
const (
	DefaultServers  = 100
	DefaultLoad     = 0.9
	DefaultRequests = 1_000_000
)

// DefaultService serves for synthetic traffic, and for a trace with no durations.
var DefaultService = replay.Distribution{Family: replay.Exponential, Mean: 20 * time.Millisecond}

// Spec is a user's question. Where a field is zero, a default is chosen.
type Spec struct {
	Pool      Pool
	Servers   int
	Balancers int
	Reports   replay.Reports
	// ReportsAssumed says that the servers report by default, and not because the user said so.
	ReportsAssumed bool
	Timeout        time.Duration
	Retries        int
	Clients        replay.Clients
	Network        replay.Network
	// RoundTripAssumed says that the user did not give the round trip, so a log may correct it.
	RoundTripAssumed bool
	Zones            Zones
	Faults           []replay.Fault
	Cache            replay.Cache

	Load     float64
	Requests int64
	Service  replay.Distribution
	WarmUp   time.Duration
	Seed     uint64
	// Brief makes the default number of requests suit a search, which runs them hundreds of times.
	Brief bool

	// These are for synthetic traffic.
	Classes int
	Mix     []float64
	Bursts  Bursts
	Keys    replay.Keys
	Routes  []replay.Route
	Tenants replay.Tenants

	// Speed is how many times faster than it was logged a trace arrives.
	Speed float64
	// DurationsAreWork says that a trace's durations have no queueing and no network in them.
	DurationsAreWork bool
	// Reproduces prepares for [Scenario.Reproduce]. If neither the user nor the order of a log's
	// answers gives the workers, the servers get as many as reproduce the log best.
	Reproduces bool
	// KeyFrom is where in a trace the keys were found.
	KeyFrom string
	// ShowNames reports a trace's tenants by their names, which may be secrets, and not by hashes.
	ShowNames bool
}

// Pool says what servers are like, however many there are.
type Pool struct {
	Workers int
	// Speeds and Weights repeat to cover all servers.
	Speeds  []float64
	Weights []int
	ByClass bool
	// Silent is how many of the first servers never report.
	Silent int
	// Sharing and Contention are those of [replay.Server].
	Sharing    bool
	Contention float64
}

// Of returns n servers.
func (p Pool) Of(n int) []replay.Server {
	servers := make([]replay.Server, n)
	for i := range servers {
		servers[i] = replay.Server{
			Workers: p.Workers, Speed: dealt(p.Speeds, i), Weight: dealt(p.Weights, i), ByClass: p.ByClass, Silent: i < p.Silent,
			Sharing: p.Sharing, Contention: p.Contention,
		}
	}
	return servers
}

func dealt[N int | float64](values []N, i int) N {
	if len(values) == 0 {
		return 1
	}
	return values[i%len(values)]
}

// Scenario is all of a run but its policy.
type Scenario struct {
	// Spec has the values that were chosen.
	Spec
	// Span is about how long the measured requests take to arrive.
	Span        time.Duration
	MeanService time.Duration
	// Source is "synthetic", or the trace's format.
	Source string
	// Notes say what was chosen and assumed.
	Notes []trace.Note
	// WorkersGuessed says that the workers of a trace's pool come from neither the user nor the log.
	WorkersGuessed bool
	// Keyed says that some requests have affinity keys, and Prompts that some have blocks too.
	Keyed, Prompts bool
	// RouteNames and TenantNames are those that have results of their own.
	RouteNames, TenantNames []string

	basis []string
	// day is nil unless the service times come from the latencies in a log.
	day *day
	// reschedule gives a copy of a trace's scenario the traffic for its speed.
	reschedule func(context.Context, *Scenario) error
	// traffic keeps its rate if the number of servers is changed afterwards.
	traffic func(seed uint64) replay.Traffic
}

// Synthetic is the [Scenario.Source] of generated traffic.
const Synthetic = "synthetic"

// Config returns a run of the scenario with a seed, under dway with its defaults.
func (s *Scenario) Config(seed uint64) replay.Config {
	return replay.Config{
		Traffic: s.traffic(seed), Servers: s.Pool.Of(s.Servers), Balancers: s.Balancers,
		Reports: s.Reports, Timeout: s.Timeout, Faults: s.Faults, Seed: seed, Policy: replay.Dway,
		Retries: s.Retries, Clients: s.Clients, Network: s.Network, Cache: s.Cache, Zones: s.Zones.Of(s.Servers),
	}
}

func (s *Scenario) notef(format string, args ...any) {
	s.Notes = append(s.Notes, trace.Note{Text: fmt.Sprintf(format, args...)})
}

func (s *Scenario) warnf(format string, args ...any) {
	s.Notes = append(s.Notes, trace.Note{Text: fmt.Sprintf(format, args...), Warning: true})
}

func (s *Scenario) capacity() float64 { return replay.Capacity(s.Pool.Of(s.Servers)) }

// Generate returns the scenario with Poisson arrivals.
func (spec Spec) Generate() (*Scenario, error) {
	s := &Scenario{Spec: spec, Source: Synthetic, Keyed: spec.Keys.Count > 0}
	s.Servers, s.Load = cmp.Or(s.Servers, DefaultServers), cmp.Or(s.Load, DefaultLoad)
	s.Service = cmp.Or(s.Service, DefaultService)
	s.Classes, s.MeanService = cmp.Or(s.Classes, len(s.Mix), 1), replay.Synthetic{Service: s.Service, Routes: s.Routes}.MeanService()
	s.Requests = cmp.Or(s.Requests, s.defaultRequests())
	switch {
	case s.Classes < 1 || s.Classes > priority.MaxClasses:
		return nil, fmt.Errorf("there are %d classes: want 1 to %d", s.Classes, priority.MaxClasses)
	case len(s.Mix) == 0:
		s.Mix = slices.Repeat([]float64{1}, s.Classes)
	case len(s.Mix) != s.Classes:
		return nil, fmt.Errorf("--mix has %d parts and --classes is %d: want a part for each class", len(s.Mix), s.Classes)
	}
	capacity := s.capacity()
	synthetic := replay.Synthetic{
		Requests: s.Requests, Load: s.Load, Service: s.Service, Mix: s.Mix, Keys: s.Keys, WarmUp: s.WarmUp,
		Routes: s.Routes, Tenants: s.Tenants,
	}
	traffic, err := synthetic.Traffic(capacity)
	if err != nil {
		return nil, err
	}
	synthetic.Bursts = s.Bursts.place(s.Load, traffic.Span)
	if traffic, err = synthetic.Traffic(capacity); err != nil {
		return nil, err
	}
	s.Span, s.WarmUp, s.RouteNames, s.TenantNames = traffic.Span, traffic.WarmUp, traffic.Routes, traffic.Tenants
	if err := s.checkWarmUp(); err != nil {
		return nil, err
	}
	s.restsOnf("invented traffic (%s at load %.3g)", s.ServiceModel(), s.Load)
	s.notePool(spec, false)
	s.traffic = func(seed uint64) replay.Traffic {
		seeded := synthetic
		seeded.Seed = seed
		traffic, _ := seeded.Traffic(capacity) // no seed makes it invalid
		return traffic
	}
	if s.WarmUp > 0 {
		s.notef("A warm-up of %v comes first, and is not measured.", Round(s.WarmUp))
	}
	for _, burst := range traffic.Bursts {
		if burst.End > s.Span {
			s.warnf("The burst at %v outlasts the requests, which end after about %v; raise --requests.", burst.Start, Round(s.Span))
			break
		}
	}
	return s, s.check()
}

// A brief run has 500 requests beyond p99, and takes a tenth of a second. For a large pool
// it is longer, to last some 100 service times.
const leastBrief, mostBrief, briefServices, briefOfTrace = 50_000, 200_000, 100, 100_000

func (s *Scenario) defaultRequests() int64 {
	if !s.Brief {
		return DefaultRequests
	}
	// What happens at a given time must fall within the run, with room to recover.
	var latest time.Duration
	for _, burst := range s.Bursts.Given {
		latest = max(latest, burst.End)
	}
	for _, fault := range s.Faults {
		latest = max(latest, fault.At, fault.Until)
	}
	perService := s.Load * s.capacity()
	covering := 1.5 * perService * float64(latest) / float64(s.MeanService)
	return int64(min(max(min(briefServices*perService, mostBrief), leastBrief, covering), DefaultRequests))
}

// check refuses a scenario that cannot run, and warns of one that may mislead.
func (s *Scenario) check() error {
	switch most := max(len(s.Pool.Speeds), len(s.Pool.Weights), s.Pool.Silent); {
	case most > s.Servers:
		return fmt.Errorf("--server-speeds, --weights or --silent covers %d servers, but there are %d; give --servers", most, s.Servers)
	case s.Load >= 1:
		s.warnf("At load %.3g the servers cannot keep up, so latency depends on how long the run is.", s.Load)
	case s.Span < settled*s.MeanService:
		s.warnf("The run lasts only %.2g service times, too few for queues to settle.", float64(s.Span)/float64(s.MeanService))
	}
	for _, fault := range s.Faults {
		if fault.At > s.Span {
			s.warnf("The fault %q at %v comes after the last request, at about %v.", fault.Kind, fault.At, Round(s.Span))
		}
	}
	s.describePool()
	s.describeZones()
	s.describeCaches()
	s.describeFlows()
	return s.Config(s.Seed).Validate()
}

// settled is the shortest run, in service times, that shows more than queues filling up.
const settled = 20
