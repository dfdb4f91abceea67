package advise

import (
	"context"
	"time"

	"github.com/dwaylb/dway/replay"
)

// The seeds that confirm a winner come after all the others.
const firstConfirmSeed, confirmSeeds = firstSizeSeed + sizeSeeds, 5

// slowerNetwork is how many times the assumed delays a limit must withstand. A server at
// its limit idles between one answer and the next request, so a limit is the one option
// whose gain turns into a large loss if the delays were underestimated.
const slowerNetwork = 2

// chooseConfirmed is [search.choose], but passes over a winner that was lucky, and a limit
// that would be worse than the defaults on a slower network.
func (s *search) chooseConfirmed(ctx context.Context, incumbent *trial, challengers []*trial) (*trial, error) {
	for {
		best := s.choose(incumbent, challengers)
		if best == incumbent {
			return best, nil
		}
		if hasQueue(best.options) && s.question.Scenario.Network != (replay.Network{}) {
			if err := s.tryOnSlowerNetwork(ctx, best, s.goalOf); err != nil {
				return nil, err
			}
		}
		if best.fragile {
			continue
		}
		if err := s.tryOnFreshSeeds(ctx, best, incumbent); err != nil || !best.lucky {
			return best, err
		}
	}
}

// tryOnFreshSeeds finds out whether a candidate was lucky. Of a dozen that are no better
// than the incumbent, one often wins on all of the search's few seeds.
func (s *search) tryOnFreshSeeds(ctx context.Context, candidate, incumbent *trial) error {
	var unrun []*trial
	for _, t := range []*trial{candidate, incumbent} {
		if t.repeat == nil {
			t.repeat = &trial{policy: replay.Dway, options: t.options}
			unrun = append(unrun, t.repeat)
		}
	}
	if err := s.question.runTrials(ctx, firstConfirmSeed, confirmSeeds, unrun...); err != nil {
		return err
	}
	if candidate.lucky = candidate.repeat.overloaded != nil; !candidate.lucky && incumbent.repeat.overloaded == nil {
		_, low, _ := s.goalOf(candidate.repeat).Gain(s.goalOf(incumbent.repeat))
		candidate.lucky = low <= 0
	}
	return nil
}

// tryOnSlowerNetwork finds out whether a candidate is fragile, in its mean or in what it was chosen for.
func (s *search) tryOnSlowerNetwork(ctx context.Context, candidate *trial, goal func(*trial) series) error {
	t := &trial{policy: replay.Dway, options: candidate.options}
	trials := []*trial{t}
	if s.slowerDefaults == nil {
		s.slowerDefaults = &trial{policy: replay.Dway, options: s.tried[0].options}
		trials = append(trials, s.slowerDefaults)
	}
	if err := s.question.withDelaysTimes(slowerNetwork).runTrials(ctx, 0, searchSeeds, trials...); err != nil {
		return err
	}
	defaults := s.slowerDefaults
	candidate.fragile = defaults.overloaded == nil &&
		(t.objection(defaults) != "" || goal(t).Average() > (1+allowance)*goal(defaults).Average())
	return nil
}

func (q Question) withDelaysTimes(factor float64) Question {
	other := *q.Scenario
	for _, delay := range []*time.Duration{&other.Network.RoundTrip, &other.Network.HandOver} {
		*delay = time.Duration(factor * float64(*delay))
	}
	q.Scenario = &other
	return q
}
