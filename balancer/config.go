package balancer

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer/internal/flow"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/internal/option/invalid"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

const (
	// MaxWeight is the greatest weight of a server.
	MaxWeight = pool.MaxWeight
	// DefaultQueueLength is how many requests may wait for a slot, unless configured.
	DefaultQueueLength = 1024
	// DefaultQueueTimeout is how long a request may wait for a slot, unless configured.
	DefaultQueueTimeout = 30 * time.Second
	// NoQueue is the queue length that sheds a request that finds no free slot at once.
	NoQueue = -1
)

// Config is a balancer's options. The zero Config is a good default.
type Config struct {
	// Choices is d, the number of servers that a pick compares: one figure, or one
	// for each class. Empty means automatic, which is up to 48. A pick stops at the first idle
	// server, so a large d costs little until the pool is busy. A lone balancer above load 0.9
	// gains a few percent by comparing all of a few hundred servers, for a slower pick.
	Choices []int
	// Fuzz is the difference in depth up to which two servers tie. The paper uses it to model
	// depths that are known only roughly. It makes queues deeper, so otherwise leave it at 0.
	Fuzz float64
	// Classes is the number of priority classes, from 1 (the default) to 8.
	Classes int
	// Strategy is how a request ranks servers by their depth in each class.
	Strategy priority.Strategy
	// View is what to make of servers' reports.
	View staleness.View
	// Latency is whether to learn from how long servers take to answer.
	Latency Latency

	// MaxInFlight, times a server's weight, is the most requests that it may hold
	// from this balancer. Further requests wait in one queue. 0 means no limit.
	MaxInFlight int
	// AutoLimit finds each server's limit from its latency, in place of MaxInFlight. A server
	// has no limit until it has been seen to slow down under load.
	AutoLimit bool
	// QueueLength is the most requests that may wait: 0 for [DefaultQueueLength], or [NoQueue].
	QueueLength int
	// QueueTimeout is the longest that a request may wait: 0 for [DefaultQueueTimeout].
	QueueTimeout time.Duration
	// Fair shares the slots evenly among flows, so that a slow route or a busy tenant delays only
	// itself. Without MaxInFlight it implies AutoLimit.
	Fair Fairness
	// Reserve keeps less urgent classes from starving.
	Reserve Reserves
	// SlowStart is how long a server that joins or recovers takes to reach its full share.
	SlowStart time.Duration
	// RetryBudget is what [Balancer.Retry] goes by.
	RetryBudget RetryBudget

	// Backups are the addresses of servers that get no requests while any other server is
	// available and not failing. An address that is not in the pool has no effect.
	Backups []string
	// Overflow also gives backups the requests that would otherwise wait for a slot.
	Overflow bool

	// Zone is the balancer's own zone. Requests stay there unless its servers are failing, full, or
	// clearly slower than the others. Empty means no preference.
	Zone string
	// Zones has the zones of servers, by their addresses. An [Endpoint] brings its own. A server
	// whose zone is not known counts as being in another.
	Zones map[string]string

	// Now is the clock. Nil means the system's.
	Now func() time.Time
	// Rand is the source of randomness. It must be safe for concurrent use if the
	// balancer is used concurrently. Nil means the runtime's, which is.
	Rand rand.Source
}

// Validate returns what is wrong with the options, if anything.
func (c Config) Validate() error {
	classes := max(c.Classes, 1)
	switch {
	case c.Classes < 0 || c.Classes > priority.MaxClasses:
		return invalid.Option("classes", fmt.Errorf("classes is %d: want 1 to %d", c.Classes, priority.MaxClasses))
	case len(c.Choices) > 1 && len(c.Choices) != classes:
		return invalid.Option("choices", fmt.Errorf("choices has %d values: want one, or one for each class (there are %d)", len(c.Choices), classes))
	case len(c.Choices) > 0 && slices.Min(c.Choices) < 1:
		return invalid.Option("choices", fmt.Errorf("choices is %d: want 1 or more", slices.Min(c.Choices)))
	case !(c.Fuzz >= 0 && c.Fuzz < math.Inf(1)):
		return invalid.Option("fuzz", fmt.Errorf("fuzz is %v: want a finite number, 0 or more", c.Fuzz))
	case c.MaxInFlight < 0:
		return invalid.Option("max_in_flight", fmt.Errorf("max_in_flight is %d: want 1 or more, or 0 for no limit", c.MaxInFlight))
	case c.MaxInFlight > 0 && c.AutoLimit:
		return invalid.Option("max_in_flight", fmt.Errorf("max_in_flight is both %d and automatic: want one or the other", c.MaxInFlight))
	case c.QueueLength < NoQueue:
		return invalid.Option("queue", fmt.Errorf("queue length is %d: want 0 or more", c.QueueLength))
	case c.QueueTimeout < 0:
		return invalid.Option("queue", fmt.Errorf("queue timeout is %v: want a positive duration", c.QueueTimeout))
	case c.SlowStart < 0:
		return invalid.Option("slow_start", fmt.Errorf("slow_start is %v: want a positive duration", c.SlowStart))
	}
	return errors.Join(
		c.Fair.validate(), c.Reserve.validate(classes, c.Limited()), c.RetryBudget.validate(),
		invalid.Option("strategy", new(priority.Strategy).UnmarshalText([]byte(c.Strategy.String()))),
		invalid.Option("latency", new(Latency).UnmarshalText([]byte(c.Latency.String()))),
		invalid.Option("view", new(staleness.View).UnmarshalText([]byte(c.View.String()))),
	)
}

func (c Config) withDefaults() Config {
	c.Choices, c.Backups = slices.Clone(c.Choices), slices.Clone(c.Backups)
	c.Classes, c.Zones = max(c.Classes, 1), maps.Clone(c.Zones)
	c.QueueLength = cmp.Or(c.QueueLength, DefaultQueueLength)
	c.QueueTimeout = cmp.Or(c.QueueTimeout, DefaultQueueTimeout)
	return c
}

// Limited reports whether servers have a limit, fixed or automatic, so that requests may wait.
func (c Config) Limited() bool { return c.MaxInFlight > 0 || c.AutoLimit || c.Fair != Fairness{} }

func (c Config) options() *pool.Options {
	return &pool.Options{
		Choices: c.Choices, Fuzz: c.Fuzz, Classes: c.Classes, Strategy: c.Strategy, View: c.View,
		MaxInFlight: c.MaxInFlight, AutoLimit: c.Limited() && c.MaxInFlight == 0, QueueLength: c.QueueLength, QueueTimeout: c.QueueTimeout,
		SlowStart: c.SlowStart, Backups: c.Backups, Overflow: c.Overflow, Timed: c.learnsLatency(), Limited: c.Limited(),
		Levels: flow.Levels{flow.Level(c.Fair[0]), flow.Level(c.Fair[1])}, Fair: c.Fair != Fairness{}, Reserved: c.Reserve != Reserves{},
		RetryTerms: c.RetryBudget.terms(), Zone: c.Zone, Zones: c.Zones,
	}
}

// Latency says whether a balancer learns from how long servers take to answer.
type Latency uint8

const (
	// LatencyAuto is on, unless every class has 1 or 2 choices. It is the default.
	LatencyAuto Latency = iota
	// LatencyOn settles ties between idle servers by their latency, and sends less to slow servers.
	LatencyOn
	// LatencyOff goes by depth alone.
	LatencyOff
)

var latencyNames = []string{"auto", "on", "off"}

// String returns the name used in configuration.
func (l Latency) String() string {
	if int(l) >= len(latencyNames) {
		return fmt.Sprintf("Latency(%d)", uint8(l))
	}
	return latencyNames[l]
}

// MarshalText returns the name used in configuration.
func (l Latency) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// UnmarshalText reads the name used in configuration.
func (l *Latency) UnmarshalText(name []byte) error {
	i := slices.Index(latencyNames, string(name))
	if i < 0 {
		return fmt.Errorf("unknown latency setting %q: want on, off or auto", name)
	}
	*l = Latency(i)
	return nil
}

func (c *Config) learnsLatency() bool {
	if c.Latency == LatencyAuto {
		return len(c.Choices) == 0 || slices.Max(c.Choices) > 2
	}
	return c.Latency == LatencyOn
}
