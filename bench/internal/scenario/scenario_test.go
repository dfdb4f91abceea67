package scenario

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/dwaylb/dway/bench/internal/results"
)

func TestSchedulesOfferTheStatedLoad(t *testing.T) {
	for _, s := range All(SyntheticTrace()) {
		if s.Closed() {
			continue
		}
		s.SetMeasured(time.Minute)
		schedule, err := s.Schedule(1)
		if err != nil {
			t.Fatal(err)
		}
		from, to, want := time.Duration(0), s.Length(), s.Load
		if s.BurstLoad > 0 {
			from, to, want = s.From, s.To, s.BurstLoad
		}
		var work time.Duration
		for _, arrival := range schedule {
			if from <= arrival.Due && arrival.Due < to && arrival.Tenant != LoudTenant {
				work += arrival.Work
			}
		}
		if load := work.Seconds() / (to - from).Seconds() / s.Capacity(); math.Abs(load/want-1) > 0.02 {
			t.Errorf("%s offers %.3f, want %v", s.Name, load, want)
		}
	}
}

// A target that names nobody would drop out of the table unseen.
func TestTargetsNameContestants(t *testing.T) {
	for _, s := range All(SyntheticTrace()) {
		for _, target := range s.Targets {
			for _, name := range []string{target.Of, target.Against} {
				if name != "" && name != results.BestPeer && !slices.ContainsFunc(s.Contestants, func(c Contestant) bool { return c.Name == name }) {
					t.Errorf("%s has no %s", s.Name, name)
				}
			}
		}
	}
}
