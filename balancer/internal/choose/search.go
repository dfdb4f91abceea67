// Package choose turns a plan and a request into a server, or into the reason why there is none.
//
// There are three ways to find candidates: a random sample, the idle servers that have answered
// soonest, and a key's order. Each works within one tier, and gives its candidates to the same
// check of eligibility and the same cost. A search changes nothing, so it can be repeated or traced.
package choose

import (
	"errors"
	"time"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/balancer/internal/flow"
	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/reason"
	"github.com/dwaylb/dway/balancer/internal/route"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/priority"
)

// These are the errors of a search that finds no server.
var (
	ErrNoServer = errors.New("no server is available")
	ErrBusy     = errors.New("every server is at its limit")
)

// Request is what a search needs to know of a request. balancer.Request describes the first fields.
type Request struct {
	Host      Host
	Tried     []string
	Route     *route.Route
	Flow      *flow.Flow
	Class     priority.Class
	Site      uint16
	Slot      affinity.Slot // of its key, or 0
	QueueFull bool          // so it could not wait
	Long      bool          // beside other requests, under fair queueing
	Reserved  bool          // its class's reserve is due a slot
	Overtakes bool          // its flow holds less than the one that crowds the queue
	// Since is when it began to wait, or 0. It waits for the server Home, unless that is nil.
	Since time.Duration
	Home  *server.Server
	Trace *Trace // records the search, unless it is nil
}

// Search is one look for a server. Call [Search.Init] first.
type Search struct {
	Request
	Findings
	plan    *pool.Plan
	tier    *pool.Tier
	choices int
	dice    dice
	clock   time.Duration // read at most once, and only if needed
	due     time.Duration // requests that were sent before it are overdue
	met     obstacles
	spills  bool // the key has left a full server
	// leader is the first server in the sample that could take the request. Each server leads in
	// proportion to its weight, so a rule can give a server its share by favouring it when it leads.
	leader *pool.Member
	// byClass says that the strategy compares the depth in the classes from first to last.
	byClass     bool
	first, last priority.Class
	byReports   bool
	reports     peers.Reports
}

// Findings are what a search has come across, for its caller to act on.
type Findings struct {
	Turn         *pool.Member   // would have had the request in an even split
	First        *server.Server // comes first in the key's order
	TiersSkipped int            // the number of tiers before the chosen server's
	Accepted     Obstacle       // the worst that did not keep a server out
	Group        latency.Group
	// Zoned says that there was a choice of zone. Depth is then the cost of the best server by load.
	Depth      float64
	Zoned      bool
	NewVerdict bool // the host's verdict on some server is not the one on record
	Avoids     bool // the key has kept failing at some server
	Probes     bool // the chosen server's tier is out, and this request tests it
}

// Init prepares a zero Search. draw is a random number, from which all its chances follow.
func (s *Search) Init(plan *pool.Plan, draw uint64, r *Request) {
	s.Request, s.plan, s.dice = *r, plan, dice(draw)
	s.Class, s.byClass = plan.Class(r.Class), plan.Classes > 1 && plan.Strategy != priority.Total
	s.first, s.last = plan.Strategy.Rivals(s.Class)
	if plan.Timed {
		s.due = plan.Latency.Due(s.Now())
	}
	s.enter(plan.Tiers[0], 0)
}

// Now returns the time of the search.
func (s *Search) Now() time.Duration {
	if s.clock == 0 {
		s.clock = s.plan.Now()
	}
	return s.clock
}

// enter confines the search to a tier. skipped is the number of tiers before it.
func (s *Search) enter(tier *pool.Tier, skipped int) {
	s.tier, s.TiersSkipped = tier, skipped
	s.Accepted, s.Turn, s.Zoned = None, nil, false
	s.reports.Read(s.plan, tier, s.Now, s.first, s.last)
	s.choices = min(s.Choices(), len(tier.Members))
}

// Run returns the best server. It fails with [ErrBusy] if the request should wait, or with [ErrNoServer].
func (s *Search) Run() (*pool.Member, error) {
	if len(s.plan.Tiers) > 1 {
		if m := findTier(s); m != nil {
			return m, nil
		}
	}
	// If every server has an obstacle, accept the mildest and look again.
	for {
		if m := s.best(); m != nil {
			return m, nil
		}
		switch next := s.met.mildest(); {
		case s.met.has(Full) && next > Doubted:
			return nil, ErrBusy // Waiting for a good server beats a free slot on one that fails.
		case next > Tried:
			return nil, ErrNoServer
		default:
			s.Accepted = next
		}
	}
}

// Ordinary reports, more cheaply, that [Search.Finding] would return 0.
func (s *Search) Ordinary(chosen *pool.Member) bool {
	return s.Accepted == None && s.Slot == 0 && chosen.Rank == 0 && !s.Probes
}

// Finding returns the reason for the server that a search has chosen, or 0 if that was just its load or its zone.
func (s *Search) Finding(chosen *pool.Member) reason.Reason {
	switch {
	case s.Accepted > Warming:
		return reason.LastResort
	case s.Probes, s.Avoids && KeyErrors(chosen, s.Site, s.Slot) != nil:
		return reason.Probe
	case chosen.Rank > 0:
		return reason.Backup
	case s.Slot == 0:
		return 0
	case chosen.Server == s.First:
		return reason.Affinity
	}
	return reason.Spilled
}

// best returns a server of the tier that has no obstacle, or nil.
func (s *Search) best() *pool.Member {
	if s.tier.Home != nil {
		return s.byZone()
	}
	return s.inTier()
}

// inTier is best without regard to zones.
func (s *Search) inTier() *pool.Member {
	s.met, s.spills = 0, false
	if s.Slot == 0 || len(s.tier.Members) == 0 {
		return s.byLoad()
	}
	s.Turn = s.TurnIn(s.tier)
	return keyed{s}.byKey()
}
