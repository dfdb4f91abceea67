package measure

import (
	"testing"
	"time"

	"github.com/dwaylb/dway/bench/internal/scenario"
)

func TestPlanRunsEveryEntryOnceWithinTheCores(t *testing.T) {
	scenarios, costs, want := scenario.All(scenario.SyntheticTrace()), Costs{}, 0
	for _, s := range scenarios {
		for _, c := range s.Contestants {
			costs[Entry{s, c}.kind()] = 300 * time.Microsecond
			want += 3
		}
	}
	type turn struct {
		scenario, contestant string
		repeat               int
	}
	seen, total, plan := map[turn]bool{}, 0, Plan(scenarios, 3, costs, 1)
	for _, heat := range plan {
		cores := 0.0
		for _, entry := range heat.Entries {
			seen[turn{entry.Scenario.Name, entry.Name, heat.Repeat}] = true
			total++
			if !entry.Scenario.Closed() {
				cores += costs.cores(entry)
			} else if entry.Scenario != heat.Entries[0].Scenario {
				t.Errorf("a closed loop shares a heat with %s", heat.Entries[0].Scenario.Name)
			}
		}
		if cores > 1 {
			t.Errorf("a heat needs %v cores", cores)
		}
	}
	if len(seen) != want || total != want || len(plan) > want/2 {
		t.Errorf("%d turns, %d distinct, in %d heats: want %d, sharing heats", total, len(seen), len(plan), want)
	}
}

func TestRecoveryEndsWithTheFirstFairSecond(t *testing.T) {
	// Of two backends, the faulty one has half of the requests again from 5 s on.
	counts := make(shares, 10*ticksPerSecond)
	for i := range counts {
		counts[i].all, counts[i].faulty = 100*i, 50*max(i-5*ticksPerSecond, 0)
	}
	if got, ok := counts.recovery(2*time.Second, 2); !ok || got != 3800*time.Millisecond {
		t.Errorf("got %v, %v", got, ok)
	}
	if got, ok := counts[:5*ticksPerSecond].recovery(2*time.Second, 2); ok {
		t.Errorf("recovered after %v without a request", got)
	}
}
