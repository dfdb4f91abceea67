package replay

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
)

const (
	// MaxServers is the most servers in a run.
	MaxServers = 1_000_000
	// MaxBalancers is the most balancers in a run.
	MaxBalancers = 100_000
	// MaxWorkers is the most workers of a server.
	MaxWorkers = 1_000_000
	// MaxRetries is the most retries of a request.
	MaxRetries = 100
	// maxPairs bounds servers times balancers: 90 GB at 900 bytes a pair.
	maxPairs = 100_000_000
	// maxRatio bounds a speed or a slowdown, either way.
	maxRatio = 1e6
	// maxPolls is some hours of work, at 10 million polls a second.
	maxPolls = 1e11

	// horizon bounds each time and duration, so that four add up within a Duration's 292 years.
	horizon     = 50 * 365 * 24 * time.Hour
	horizonText = "50 years"
)

// Config describes one run.
type Config struct {
	Traffic Traffic
	Servers []Server
	// Balancers is the number of balancers that share the servers. 0 means 1.
	Balancers int
	// Policy is how each balancer picks. Empty means [Dway].
	Policy Policy
	// Options are those of [Dway]. Classes is the traffic's unless set. The run
	// supplies Now, Rand, Backups, Zone and Zones.
	Options balancer.Config
	// Affinity has [Dway] go by the keys of the requests.
	Affinity bool
	// Backups is how many of the last Servers are backups under [Dway].
	Backups int
	Cache   Cache
	// Reports is how balancers learn of servers' depths.
	Reports Reports
	// Share, unless 0, makes the balancers of [Dway] share their counts as package fleet does,
	// through a store that takes this long to pass a message on.
	Share time.Duration
	// Timeout, unless 0, is how long a balancer waits for a server's answer before it
	// counts a failure. The server then drops the request, unless it has started on it.
	Timeout time.Duration
	// Retries is how many more attempts a request gets after a failure or a timeout at a
	// server, as with Caddy's lb_retries. They follow at once. [Dway] and [LeastTime] avoid
	// the servers that were tried, and Dway keeps to the RetryBudget of its options. A request
	// that was declined, or that a balancer's queue refused, is not retried.
	Retries int
	Clients Clients
	Network Network
	Zones   Zones
	Faults  []Fault
	// Seed decides the balancer of each request, and the policy's draws.
	Seed uint64
	// Timeline asks for [Result.Timeline].
	Timeline bool
}

// Server is a simulated server. The zero Server has one worker, serves in order of
// arrival, and reports its depth.
type Server struct {
	// Workers is how many requests it serves at once. 0 means 1.
	Workers int
	// Speed divides service times. 0 means 1.
	Speed float64
	// Weight is what [Dway] is told of its capacity. 0 means 1.
	Weight int
	// ByClass gives a free worker to the most urgent waiter, as dway's gate does.
	ByClass bool
	// Silent servers never report.
	Silent bool
	// Sharing starts every request at once, as a CPU-bound server does. When there are more
	// requests than workers, they share the workers equally and all slow down.
	Sharing bool
	// Contention is how much throughput a server with Sharing loses beyond its workers. With
	// n requests, throughput is divided by 1 + Contention × (n − Workers) / Workers.
	Contention float64
}

func (s Server) withDefaults() Server {
	s.Workers, s.Speed, s.Weight = cmp.Or(s.Workers, 1), cmp.Or(s.Speed, 1), cmp.Or(s.Weight, 1)
	return s
}

// Capacity returns the seconds of service that the servers can give each second.
// Load is the arrival rate times the mean service time, over this.
func Capacity(servers []Server) (capacity float64) {
	for _, server := range servers {
		server = server.withDefaults()
		capacity += float64(server.Workers) * server.Speed
	}
	return capacity
}

// Reports says how servers' depths reach the balancers. With the zero Reports they do not.
type Reports struct {
	// OnResponses puts a report on every response.
	OnResponses bool
	// Poll, unless 0, is how often each balancer polls each server, at a phase of its own.
	Poll time.Duration
	// Cache is how long a server gives every poll the same answer.
	Cache time.Duration
}

// Clients says how clients behave. With the zero Clients they wait for ever.
type Clients struct {
	// Patience, unless 0, is how long after its arrival a request's client gives up. A request
	// that has been sent by then stays at its server, which does the work for nobody.
	Patience time.Duration
	// TellDeadline tells [Dway] when each client will give up, as gRPC clients do. Its queue
	// can then refuse a request early, which counts as timed out.
	TellDeadline bool
}

// Network is the time that requests spend between balancers and servers. With the zero
// Network they spend none. Polls never do.
type Network struct {
	// RoundTrip is added to each attempt, half on the way out and half on the way back.
	// A balancer counts the attempt for all of it, and the server does not. A report on a
	// response is thus half a round trip old when it arrives.
	RoundTrip time.Duration
	// HandOver is how long a balancer takes to send a queued request once it has a slot.
	HandOver time.Duration
}

// TypicalNetwork returns the delays of a Caddy with its servers close by. The round trip
// includes the proxy's own work on a request, and the time that each process takes to wake.
//
// A limit that equals a server's workers leaves each of them idle for both delays between requests.
// So their sum was fitted to real Caddys with max_in_flight 1, on loopback, in the scenarios
// one-proxy and burst of bench/compare. A faster machine takes less, and a distant server more.
func TypicalNetwork() Network {
	return Network{RoundTrip: 1800 * time.Microsecond, HandOver: 100 * time.Microsecond}
}

func (c Config) withDefaults() Config {
	c.Balancers, c.Policy = cmp.Or(c.Balancers, 1), cmp.Or(c.Policy, Dway)
	c.Traffic.Classes = cmp.Or(c.Traffic.Classes, 1)
	c.Options.Classes = cmp.Or(c.Options.Classes, c.Traffic.Classes)
	c.Options.QueueTimeout = cmp.Or(c.Options.QueueTimeout, balancer.DefaultQueueTimeout)
	return c
}

// Validate returns what is wrong with the run, if anything. [Run] calls it too.
func (c Config) Validate() error {
	c = c.withDefaults()
	pairs := float64(len(c.Servers)) * float64(c.Balancers)
	switch {
	case c.Traffic.Requests == nil:
		return errors.New("there is no traffic")
	case c.Traffic.Classes < 1 || c.Traffic.Classes > priority.MaxClasses:
		return fmt.Errorf("the traffic has %d classes: want 1 to %d", c.Traffic.Classes, priority.MaxClasses)
	case !slices.Contains(Policies(), c.Policy):
		return fmt.Errorf("unknown policy %q: want dway, random, round_robin, least_conn, least_time, peak_ewma or hash", c.Policy)
	case len(c.Servers) < 1 || len(c.Servers) > MaxServers:
		return fmt.Errorf("there are %d servers: want 1 to %d", len(c.Servers), MaxServers)
	case c.Backups < 0 || c.Backups >= len(c.Servers):
		return fmt.Errorf("%d of the %d servers are backups: want 0 to %d", c.Backups, len(c.Servers), len(c.Servers)-1)
	case c.Balancers < 1 || c.Balancers > MaxBalancers:
		return fmt.Errorf("there are %d balancers: want 1 to %d", c.Balancers, MaxBalancers)
	case c.Clients.TellDeadline && c.Clients.Patience == 0:
		return errors.New("the clients tell a deadline but wait for ever: want a patience")
	case c.Share > 0 && c.Balancers > share.MaxPeers:
		return fmt.Errorf("%d balancers are to share their counts: want at most %d", c.Balancers, share.MaxPeers)
	case c.Share > share.Heartbeat:
		return fmt.Errorf("shared counts take %v: want at most %v, beyond which proxies give up on the store", c.Share, share.Heartbeat)
	case c.Retries < 0 || c.Retries > MaxRetries:
		return fmt.Errorf("there are %d retries: want 0 to %d", c.Retries, MaxRetries)
	case pairs > maxPairs:
		return fmt.Errorf("%d balancers that each track %d servers cannot fit in memory: want their product to be at most %d", c.Balancers, len(c.Servers), maxPairs)
	case c.Reports.Poll > 0 && pairs*float64(c.Traffic.WarmUp+c.Traffic.Span)/float64(c.Reports.Poll) > maxPolls:
		return fmt.Errorf("polling every %v makes over %.0f billion polls: want a longer interval, or less traffic", c.Reports.Poll, maxPolls/1e9)
	}
	for i, server := range c.Servers {
		if err := server.validate(); err != nil {
			return fmt.Errorf("server %d: %w", i+1, err)
		}
	}
	for _, fault := range c.Faults {
		if err := fault.validate(&c); err != nil {
			return fmt.Errorf("fault %q at %v: %w", fault.Kind, fault.At, err)
		}
	}
	return cmp.Or(
		c.Options.Validate(), c.Traffic.validate(), c.Cache.validate(), c.Zones.validate(len(c.Servers), c.Balancers),
		validateDuration("the timeout", c.Timeout), validateDuration("the poll interval", c.Reports.Poll),
		validateDuration("the time that a gauge is cached", c.Reports.Cache), validateDuration("the queue's timeout", c.Options.QueueTimeout),
		validateDuration("the delay of shared counts", c.Share),
		validateDuration("the clients' patience", c.Clients.Patience),
		validateDuration("the round trip", c.Network.RoundTrip), validateDuration("the hand-over", c.Network.HandOver),
	)
}

func (s Server) validate() error {
	switch s = s.withDefaults(); {
	case s.Workers < 1 || s.Workers > MaxWorkers:
		return fmt.Errorf("it has %d workers: want 1 to %d", s.Workers, MaxWorkers)
	case s.Weight < 1 || s.Weight > balancer.MaxWeight:
		return fmt.Errorf("its weight is %d: want 1 to %d", s.Weight, balancer.MaxWeight)
	case s.Sharing && s.ByClass:
		return errors.New("it shares its workers, so no request waits to be taken by class: want one or the other")
	case !(s.Contention >= 0 && s.Contention <= maxRatio):
		return fmt.Errorf("its contention is %v: want 0 to %.0f", s.Contention, maxRatio)
	case s.Contention > 0 && !s.Sharing:
		return errors.New("it has contention but does not share its workers: want both, or no contention")
	}
	return validateRatio("its speed", s.Speed)
}

func validateRatio(name string, ratio float64) error {
	if !(ratio >= 1/maxRatio && ratio <= maxRatio) {
		return fmt.Errorf("%s is %v: want 0.000001 to %.0f", name, ratio, maxRatio)
	}
	return nil
}

func validateDuration(name string, d time.Duration) error {
	if d < 0 || d > horizon {
		return fmt.Errorf("%s is %v: want 0 to %s", name, d, horizonText)
	}
	return nil
}

// bounded turns nanoseconds into a duration that is safe to add.
func bounded(nanoseconds float64) time.Duration {
	if nanoseconds < float64(horizon) {
		return time.Duration(nanoseconds + 0.5)
	}
	return horizon
}
