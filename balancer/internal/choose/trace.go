package choose

import (
	"math"

	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/picker"
)

// Trace has a step for each time that a search has turned a server down or worked out its cost.
// Servers that could not have won, going by their counts alone, are not in it.
type Trace []Step

// Step is a server as it was found, with either its obstacle or its cost.
type Step struct {
	Candidate
	Obstacle Obstacle
	// Others is what reports or the host added to the depth, and Surcharge what a light weight did.
	Others, Surcharge float64
	// For being slow, failing or cold, the depth was multiplied by Factor, and Handicap was added.
	Factor, Handicap float64
	Cost             picker.Load
}

func (s *Search) traceObstacle(c *Candidate, o Obstacle) {
	if s.Trace != nil {
		*s.Trace = append(*s.Trace, Step{Candidate: *c, Obstacle: o})
	}
}

// Survey is how a search has found the whole pool.
type Survey struct {
	// Steps has one for each server that takes requests.
	Steps map[*server.Server]Step
	// First is as in [Findings].
	First *server.Server
	// The search has ended among the servers whose ranks are from FromRank to ToRank.
	FromRank, ToRank int
	// ZoneTolerance is how much more the best server at home may cost than the best of all. It is
	// below 0 where there is no preference.
	ZoneTolerance float64
}

// Survey completes the trace of a search that has ended, and whose choice may be nil. A search
// stops as soon as it knows its answer, so this lets it look at the servers that it has left out.
func (s *Search) Survey(chosen *pool.Member) Survey {
	survey := Survey{Steps: map[*server.Server]Step{}, First: s.First, FromRank: math.MaxInt, ZoneTolerance: -1}
	if s.Zoned {
		survey.ZoneTolerance = s.zoneTolerance()
	}
	for _, m := range s.tier.Members {
		survey.FromRank, survey.ToRank = min(survey.FromRank, m.Rank), max(survey.ToRank, m.Rank)
	}
	for _, step := range *s.Trace {
		// A second look at a server asks only whether it is idle, and matters only if it then wins.
		if again := survey.Steps[step.Server].Member == step.Member; s.stands(&step, chosen) && (!again || step.Member == chosen) {
			survey.Steps[step.Server] = step
		}
	}
	for _, tier := range append([]*pool.Tier{s.tier}, s.plan.Tiers...) {
		rest := *s
		if tier != s.tier {
			rest.enter(tier, 0)
			rest.leader = nil
		}
		for i := range tier.Members {
			if _, traced := survey.Steps[tier.Members[i].Server]; !traced {
				survey.Steps[tier.Members[i].Server] = rest.step(i)
			}
		}
	}
	return survey
}

// stands reports whether a step is part of the search's last word.
func (s *Search) stands(step *Step, chosen *pool.Member) bool {
	in := func(tier *pool.Tier) bool {
		return tier != nil && step.index < len(tier.Members) && step.Member == &tier.Members[step.index]
	}
	// A key's bar takes the costs of servers whatever their obstacles, so its steps do not say which could serve.
	return (s.Slot == 0 || step.Member == chosen) && (in(s.tier) || in(s.tier.Home)) && (step.Obstacle == None || step.Obstacle > s.Accepted)
}

// step looks at one server as the search would have.
func (s *Search) step(index int) Step {
	var c Candidate
	s.Trace = new(Trace)
	s.look(&c, index)
	if s.Slot == 0 && s.admits(&c, s.Accepted) || s.Slot != 0 && (keyed{s}).suits(&c, index) {
		if s.leader == nil {
			s.lead(c.Member)
		}
		s.cost(&c, s.Slot == 0 && c.Server != s.leader.Server)
	}
	return (*s.Trace)[0]
}
