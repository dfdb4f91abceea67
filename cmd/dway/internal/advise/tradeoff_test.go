package advise

import (
	"strings"
	"testing"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
)

func TestTheCheapestLargeGainIsOfferedAsATradeOff(t *testing.T) {
	candidate := func(limit int, mean, p99 float64) *trial {
		return &trial{options: balancer.Config{MaxInFlight: limit}, mean: series{mean, mean, mean}, p99: series{p99, p99, p99}}
	}
	defaults, costly, cheap, slight, lossy := candidate(0, 1, 10), candidate(1, 2, 1), candidate(2, 1.1, 2), candidate(8, 1.05, 9), candidate(3, 1.03, 1)
	lossy.lost = 1
	a := Advice{tried: []*trial{defaults, costly, cheap, slight, lossy}, chosen: defaults}
	for _, want := range []string{"max_in_flight 2 lowered the p99 by a further 80.0%", "all requests by 10.0%", "--max-in-flight 2."} {
		if got := a.tradeOff(); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q in it", got, want)
		}
	}
	if a.tried = []*trial{defaults, slight, lossy}; a.tradeOff() != "" {
		t.Errorf("for a slight gain and a loss of requests, got %q", a.tradeOff())
	}
}

func TestTheAutomaticLimitComesWithAWarning(t *testing.T) {
	for _, limit := range []balancer.Config{{AutoLimit: true}, {MaxInFlight: 2}} {
		defaults := &trial{mean: series{1, 1, 1}, p99: series{10, 10, 10}}
		limited := &trial{options: limit, mean: series{2, 2, 2}, p99: series{1, 1, 1}}
		question := Question{Scenario: generate(whatif.Spec{Servers: 2})}
		for how, a := range map[string]*Advice{
			"advised": {Question: question, Options: limit},
			"offered": {Question: question, tried: []*trial{defaults, limited}, chosen: defaults},
		} {
			if warned := strings.Contains(strings.Join(a.conditions(), " "), "overload.md#when-to-give-a-number"); warned != limit.AutoLimit {
				t.Errorf("%s with AutoLimit %v: warned: %v", how, limit.AutoLimit, warned)
			}
		}
	}
}
