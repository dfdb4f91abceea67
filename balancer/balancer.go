// Package balancer sends each request to the least loaded of d sampled servers.
//
// A pick returns a [Lease], which counts against its server until it is ended
// with the request's outcome. Picking and ending take no lock unless requests
// are waiting for a slot. They allocate nothing, apart from a record at a server's
// first error. The package knows nothing of
// HTTP, and its clock and random source can be passed in, so replay runs the
// same code as the proxy.
package balancer

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	registry "github.com/dwaylb/dway/balancer/internal/generic"
	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/limit"
	"github.com/dwaylb/dway/balancer/internal/pace"
	"github.com/dwaylb/dway/balancer/internal/patience"
	"github.com/dwaylb/dway/balancer/internal/ramp"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// Balancer is a pool of servers. It is safe for concurrent use.
type Balancer struct {
	plan   atomic.Pointer[plan]
	fleet  atomic.Pointer[share.Node] // nil unless counts are shared
	random rand.Source
	clock  func() time.Time
	origin time.Time

	gate       priority.Gate
	rechecking atomic.Bool
	pace       pace.Pace
	demand     patience.Demand
	patience   [priority.MaxClasses]patience.Record
	lingering  lingering
	limits     limit.Peers
	resting    staleness.Estimator // for the reports of servers that take no requests
	judges     bySite[health.Judge]
	latency    latency.Model
	keyedWaits latency.Keyed

	fallbacks      [len(fallbackNames)]atomic.Uint64
	keyed          struct{ first, other atomic.Uint64 }
	shed, timedOut [priority.MaxClasses]atomic.Uint64

	changing sync.Mutex // keeps config and the registry's transactions in step
	config   Config
	registry *registry.Registry[*server]
	// discoveredTiers has the backups that were last given to Discover.
	discoveredTiers [][]string
	tierRecords     []*tierRecord // by the tier's number
}

// server is the state that survives changes of membership. Its penalty and its
// count, which every pick reads, are next to each other so that they share a cache line.
type server struct {
	address  string
	sites    bySite[standing]
	counts   staleness.Counts
	latency  latency.Record
	ramp     ramp.Ramp
	reported staleness.Reported
	failures atomic.Uint64
	awaited  awaited
	hot      affinity.Majority
	capacity capacity
	// serving says that it took requests when it was last listed. Balancer.changing guards it.
	serving bool
}

// Busy implements [registry.State].
func (s *server) Busy() bool { return s.counts.Total.InFlight() > 0 }

// New returns a balancer over the servers, of which there may be none yet.
func New(config Config, servers []Server) (*Balancer, error) {
	b := &Balancer{random: config.Rand, clock: config.Now}
	if b.clock != nil {
		b.origin = b.clock()
	} else {
		b.origin = time.Now()
	}
	b.plan.Store(&plan{tierRecord: b.recordOf(0)})
	b.registry = registry.New(func(address string) *server { return &server{address: address} }, b.publish, b.now)
	if err := b.Configure(config, servers); err != nil {
		return nil, err
	}
	return b, nil
}

// Configure changes the options and the servers in one step, or on an error
// nothing. Leases, waiters and what has been learned all carry over. The clock
// and the random source stay those given to [New].
func (b *Balancer) Configure(config Config, servers []Server) error {
	if err := config.Validate(); err != nil {
		return err
	}
	if err := validateServers(servers); err != nil {
		return err
	}
	return b.change(func() error {
		b.config = config.withDefaults()
		b.replace(servers)
		return nil
	})
}

// Config returns the options in force, with defaults filled in.
func (b *Balancer) Config() Config { return b.plan.Load().config.withDefaults() }

// now is never 0, which stands for "never" in the servers' state.
func (b *Balancer) now() time.Duration {
	if b.clock == nil {
		return time.Since(b.origin) + 1
	}
	return b.offset(b.clock())
}

func (b *Balancer) offset(t time.Time) time.Duration { return max(t.Sub(b.origin), 0) + 1 }

func (b *Balancer) draw() uint64 {
	if b.random == nil {
		return rand.Uint64()
	}
	return b.random.Uint64()
}
