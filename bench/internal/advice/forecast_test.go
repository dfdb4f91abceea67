package advice

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/bench/internal/proxy"
	"github.com/dwaylb/dway/bench/internal/scenario"
	"github.com/dwaylb/dway/internal/rig/testbed"
	"github.com/dwaylb/dway/replay"
)

func TestAPredictionFollowsTheBlockAndTheNetwork(t *testing.T) {
	dway, err := proxy.Build(t.Context(), "dway", t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	const work = 10 * time.Millisecond
	s := &scenario.Scenario{Proxies: 1, Classes: 2, Backends: make([]testbed.BackendConfig, 1), Measured: time.Second}
	together := testbed.Schedule{{Due: work, Work: work}, {Due: work, Work: work, Class: 1}}
	with := func(lines ...string) (Forecast, error) {
		return Predict(t.Context(), dway, s, scenario.Contestant{Config: proxy.Config{Program: proxy.Caddy, Policy: "dway", Options: lines}}, together)
	}
	is := func(ms float64, want time.Duration) bool { return math.Abs(ms-1000*want.Seconds()) < 0.002 }
	network := replay.TypicalNetwork()
	direct := 3*work/2 + network.RoundTrip
	if got, err := with(); !is(got.Mean, direct) || !is(got.High, direct+network.RoundTrip) || got.Low >= got.Mean || err != nil {
		t.Errorf("with the defaults, got %+v, %v; want %v", got, err, direct)
	}
	// The second request is sent only when the first one's answer is back.
	queued := direct + (network.RoundTrip+network.HandOver)/2
	if got, err := with("weights 1", "priority rfc9218", "classes 2", "max_in_flight 1"); !is(got.Mean, queued) || err != nil {
		t.Errorf("with a limit, got %+v, %v; want %v", got, err, queued)
	}
	s.RoundTrip = time.Millisecond
	if got, err := with(); !is(got.Mean, 3*work/2+s.RoundTrip) || got.Low != got.Mean || got.High != got.Mean || err != nil {
		t.Errorf("told the round trip, got %+v, %v", got, err)
	}
	if _, err := with("poll /metrics 1s"); err == nil || !strings.Contains(err.Error(), "poll /metrics") {
		t.Errorf("a line that is not simulated gave %v", err)
	}
}

func TestAMissIsAnErrorOutsideTheRange(t *testing.T) {
	for measured, want := range map[float64]float64{90: 0, 150: 0, 80: 25, 200: 50} {
		if got := (Forecast{100, 90, 150}).Miss(measured); got != want {
			t.Errorf("a real mean of %v is missed by %v%%, want %v%%", measured, got, want)
		}
	}
}

// A prediction follows its run, so a block that the command cannot take would lose the run.
func TestEveryPredictedContestantCanBeSimulated(t *testing.T) {
	for _, s := range scenario.All(scenario.SyntheticTrace()) {
		for _, c := range s.Contestants {
			if _, err := optionFlags(c); c.Predict && err != nil {
				t.Errorf("%s in %s: %v", c.Name, s.Name, err)
			}
		}
	}
}
