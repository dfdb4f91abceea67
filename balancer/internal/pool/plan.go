package pool

import (
	"cmp"
	"time"

	"github.com/dwaylb/dway/balancer/internal/budget"
	"github.com/dwaylb/dway/balancer/internal/flow"
	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/limit"
	"github.com/dwaylb/dway/balancer/internal/pace"
	"github.com/dwaylb/dway/balancer/internal/patience"
	"github.com/dwaylb/dway/balancer/internal/ramp"
	"github.com/dwaylb/dway/balancer/internal/registry"
	"github.com/dwaylb/dway/balancer/internal/route"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/balancer/internal/zone"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// Options are those of balancer.Config, which describes them, with the defaults filled in.
type Options struct {
	Choices                           []int
	Fuzz                              float64
	Classes, MaxInFlight, QueueLength int
	Strategy                          priority.Strategy
	View                              staleness.View
	AutoLimit, Overflow               bool
	Timed                             bool // latency is learned
	Limited                           bool // servers have limits, so requests may wait
	QueueTimeout, SlowStart           time.Duration
	Backups                           []string
	Levels                            flow.Levels
	Fair                              bool // there are levels
	Reserved                          bool // some class has a reserve
	RetryTerms                        budget.Terms
	Zone                              string
	Zones                             map[string]string
}

func (o *Options) zoneOf(m *registry.Member) string { return cmp.Or(m.Zone, o.Zones[m.Address]) }

// Plan is the options and the members at one moment. It never changes, so picks read it without a
// lock. The counters and records that it points to do change, and pass from plan to plan.
type Plan struct {
	*Records
	Fleet *share.Node // nil unless counts are shared
	// Tiers has the members that take requests, in the order in which the tiers are used. There is
	// always one, though it may be empty. All has the members of every tier together.
	Tiers []*Tier
	All   *Tier
	// Plain says that the servers are alike, and that no option sets any apart.
	Plain bool
	Options
	// Members has those that take no requests too, in the order in which they were listed.
	Members   []*Member
	Details   []registry.Details // of each of Members
	ByAddress map[string]*Member
	Relisted  chan struct{} // is closed once a later plan has other members, weights or drains
}

// Records are what is known of the pool as a whole.
type Records struct {
	Clock
	Latency        latency.Model
	Judges         server.BySite[health.Judge]
	Pace           pace.Pace // how long requests hold their slots, under a limit
	Patience       [priority.MaxClasses]patience.Record
	Routes         route.Table
	Flows          flow.Table
	Limits         limit.Pool
	Retries        budget.Budget
	ZonePreference zone.Preference
	ZoneErrors     server.BySite[zone.Errors]
}

// EarnRetries counts a try, if the pool has a retry budget.
func (p *Plan) EarnRetries() {
	if p.RetryTerms.Share != 0 {
		p.Retries.Earn(p.RetryTerms, p.Now())
	}
}

// Class returns the nearest class that exists, as their number can fall while a request waits.
func (p *Plan) Class(class priority.Class) priority.Class {
	return min(class, priority.Class(p.Classes-1))
}

// TierOf returns a server's tier, or the first if the server takes no requests.
func (p *Plan) TierOf(s *server.Server) *Tier {
	if len(p.Tiers) > 1 {
		if m := p.ByAddress[s.Address]; m != nil && m.TakesRequests() {
			return m.Tier
		}
	}
	return p.Tiers[0]
}

// HasReports reports whether a tier's servers have sent any that the view would use.
func (p *Plan) HasReports(t *Tier) bool { return p.View != staleness.Local && t.Estimator.Live() }

// StartSlowly begins the slow start of a server that has joined or recovered, if the pool has one.
// Call [Plan.FindWarmest] afterwards.
func (p *Plan) StartSlowly(s *server.Server) {
	if p.SlowStart > 0 {
		s.Ramp.Start(p.Now())
	}
}

// FindWarmest notes which server of each tier has been ready longest, among those that are up.
func (p *Plan) FindWarmest() {
	for _, t := range p.Tiers {
		t.Warmest.Find(func(yield func(*ramp.Ramp) bool) {
			for i := range t.Members {
				if m := &t.Members[i]; !m.Down() && !yield(&m.Ramp) {
					return
				}
			}
		})
	}
}

// Clock gives times as offsets from the pool's start. They are never 0, which stands for "never".
type Clock struct {
	// Virtual is nil if the clock is the system's, which alone can run timers.
	Virtual func() time.Time
	origin  time.Time
}

// Now returns the present time.
func (c *Clock) Now() time.Duration {
	if c.Virtual == nil {
		return time.Since(c.origin) + 1
	}
	return c.Offset(c.Virtual())
}

// Offset converts a time.
func (c *Clock) Offset(t time.Time) time.Duration { return max(t.Sub(c.origin), 0) + 1 }
