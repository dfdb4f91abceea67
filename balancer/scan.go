package balancer

import (
	"math"
	"time"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// scan is one pick's search for a server. It changes nothing outside itself:
// [Balancer.claim] acts on what it has found.
type scan struct {
	balancer *Balancer
	plan     *plan
	host     Host
	tried    []string
	waiter   *waiter // nil unless the request is waiting
	class    priority.Class
	site     uint16
	slot     affinity.Slot
	dice     dice
	choices  int

	// The classes that the strategy compares, if there is more than one.
	byClass     bool
	first, last priority.Class

	// informed says that there are reports to go by, which others then has.
	informed bool
	others   staleness.Reading
	due      time.Duration // requests that were sent before it are overdue
	clock    time.Duration // read at most once, and only if needed

	// accepts is the worst obstacle that does not keep a server out.
	accepts obstacle
	// leader is the first server in the sample that could take the request. Each server
	// leads in proportion to its weight, which lets a rule give it its share.
	leader    *member
	byReports bool
	group     latency.Group

	findings
}

// findings are what a scan has come across.
type findings struct {
	met        obstacles
	turn       *member // the server that was sampled first, whatever its state
	newVerdict bool    // the host's verdict on some server is not the one on record
	avoids     bool    // the key has kept failing at some server
	probes     bool    // the chosen server's tier is out
	home       *server // the first in the key's order
	passed     int     // the number of tiers before the chosen server's
}

func (s *scan) init(b *Balancer, p *plan, draw uint64, r *Request) {
	s.balancer, s.dice = b, dice(draw)
	s.host, s.tried, s.class = r.Host, r.Tried, p.class(r.Class)
	s.site, s.slot = uint16(uint(r.Site)%MaxSites), affinity.SlotOf(uint32(r.Key))
	s.byClass = p.config.Classes > 1 && p.config.Strategy != priority.Total
	s.first, s.last = p.config.Strategy.Rivals(s.class)
	if p.timed {
		s.due = b.latency.Due(s.now())
	}
	s.setPlan(p)
}

// setPlan makes the scan one of a plan's candidates, and reads what their reports say.
func (s *scan) setPlan(p *plan) {
	if s.plan, s.informed = p, p.hasReports(); s.informed {
		s.others = p.estimator.Read(p.config.View, s.now(), len(p.candidates), s.first, s.last)
		s.informed = !s.others.Expired()
	}
	s.choices = p.choices(s.class, s.polled())
}

// polled reports whether the pick has reports from polls to go by.
func (s *scan) polled() bool { return s.informed && s.plan.estimator.Polled() }

func (s *scan) now() time.Duration {
	if s.clock == 0 {
		s.clock = s.balancer.now()
	}
	return s.clock
}

// choose returns the best server of a sample. If every server has an obstacle, it
// accepts the mildest and samples again.
func (s *scan) choose() (*member, error) {
	for {
		s.met = 0
		if m := s.sample(); m != nil {
			return m, nil
		}
		next := s.met.mildest()
		switch {
		case s.met.has(full) && next > doubted:
			// Waiting for a good server beats a free slot on one that fails.
			return nil, ErrBusy
		case next > tried:
			return nil, ErrNoServer
		}
		s.accepts = next
	}
}

// sample returns a server that has no obstacle, or nil if all have one.
func (s *scan) sample() *member {
	if s.slot == 0 || len(s.plan.candidates) == 0 {
		return s.sampleByLoad()
	}
	s.turn = s.plan.turn(s.dice)
	return s.sampleByKey()
}

// sampleByLoad returns the best of d servers that have no obstacle, or nil if all have one.
func (s *scan) sampleByLoad() *member {
	var c candidate
	i := s.plan.pool.Pick(uint64(s.dice), s.choices, 0, func(i int) (picker.Load, bool) {
		if s.look(&c, i); s.turn == nil {
			s.turn = c.member
		}
		// All loads tie, so the picker returns the first server that could take the request.
		return picker.Load{}, s.met.note(s.obstacle(&c, max(s.accepts, warming)))
	})
	if i == picker.None {
		return nil
	}
	if c.index != i { // At d = 2 the picker always looks at both servers.
		s.look(&c, i)
	}
	s.leader = c.member
	s.byReports = s.trustsReports()
	if s.joinGroup(); !s.byReports {
		if s.group == latency.ByScore {
			if m := s.fastestIdle(c.idle()); m != nil {
				return m
			}
		} else if s.choices > 2 && c.idle() {
			return s.leader // no server can beat it
		}
	}
	return s.cheapest()
}

// cheapest returns the server of least cost among d that have no obstacle, or nil.
func (s *scan) cheapest() *member {
	var c candidate
	// Most servers of a sample lose on their depth alone, and need no closer look. But one that
	// has an obstacle must not use up a choice, so that saving is for servers that can have none,
	// or for a sample of all. It is not for d = 2, where the picker may start its sample again.
	lowest, whole := math.Inf(1), s.choices == len(s.plan.candidates)
	byDepth := s.choices > 2 && !s.byClass && !s.plan.limited && len(s.tried) == 0 &&
		(whole || s.host == nil && s.plan.config.SlowStart == 0)
	// The picker stops at a load of 0, so costs are counted from the least that any can be.
	var floor float64
	if byDepth && !s.byReports && s.plan.fleet == nil && whole {
		floor = s.plan.leastDepth()
	}
	i := s.plan.pool.Pick(uint64(s.dice), s.choices, s.plan.config.Fuzz, func(i int) (picker.Load, bool) {
		if byDepth {
			m := &s.plan.candidates[i]
			least := float64(m.counts.Total.InFlight()) * m.scale
			if s.byReports && least < lowest {
				_, others := s.reported(m, i)
				least += others
			}
			if least >= lowest && (whole || m.sites.at(s.site).health.Clear()) {
				return picker.Load{First: least - floor}, true
			}
		}
		if s.look(&c, i); !s.met.note(s.obstacle(&c, s.accepts)) {
			return picker.Load{}, false
		}
		cost := s.cost(&c)
		if cost.First < lowest {
			lowest = cost.First
		}
		cost.First -= floor
		return cost, true
	})
	if i == picker.None {
		return nil
	}
	return &s.plan.candidates[i]
}

// trustsReports decides whether this pick goes by reports. A server that has gone silent
// would lose every such pick, so when it leads, the pick compares our own counts only.
func (s *scan) trustsReports() bool {
	return s.informed && !s.others.Silent(&s.leader.reported) && s.dice.chance(len(s.plan.candidates)) >= s.others.Caution()
}
