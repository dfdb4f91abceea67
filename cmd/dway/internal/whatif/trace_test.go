package whatif

import (
	"bytes"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/simulation"
	"github.com/dwaylb/dway/internal/rig/tracegen"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/replay/trace"
)

func open(t *testing.T, log io.Reader) *trace.Trace {
	t.Helper()
	opened, err := trace.Open(t.Context(), []string{"-"}, trace.Options{Stdin: log})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { opened.Close() })
	return opened
}

// shop keeps 5.6 workers busy, and twice as many from 45 s to 49 s.
func shop(t *testing.T) *trace.Trace {
	var log bytes.Buffer
	if err := tracegen.Write(&log, tracegen.Caddy, 12_000, 1); err != nil {
		t.Fatal(err)
	}
	return open(t, &log)
}

func mustReplay(t *testing.T, spec Spec, from *trace.Trace) (*Scenario, replay.Result) {
	t.Helper()
	s, err := spec.Replay(t.Context(), from)
	if err != nil {
		t.Fatal(err)
	}
	config := s.Config(1)
	config.Options.MaxInFlight = max(spec.Pool.Workers, 1) // so that depth counts busy workers
	result, err := replay.Run(t.Context(), config)
	if err != nil || result.Requests != s.Requests {
		t.Fatalf("%d of %d requests were measured: %v", result.Requests, s.Requests, err)
	}
	return s, result
}

func says(s *Scenario, text string) bool {
	return slices.ContainsFunc(s.Notes, func(n trace.Note) bool { return strings.Contains(n.Text, text) })
}

func TestScalingATrace(t *testing.T) {
	simulation.Long(t)
	log := shop(t)
	for _, c := range []struct {
		spec    Spec
		servers int
		load    float64
		note    string
	}{
		{Spec{Servers: 20}, 20, 0.29, "start idle"},
		{Spec{Servers: 20, Speed: 2}, 20, 0.59, "2 times their logged rate"},
		{Spec{Servers: 20, Load: 0.4, Pool: Pool{Workers: 2}}, 20, 0.4, "times their logged rate"},
		{Spec{Load: 0.25}, 24, 0.25, "With no --servers, the pool is 24 servers"},
		{Spec{Speed: 2}, 21, 0.56, "busiest stretch runs at load 0.8"},
		{Spec{Pool: Pool{Workers: 8}}, 10, 0.57, "busiest stretch runs at load 0.9"},
		{Spec{Servers: 1000}, 1000, 0.0059, "nearly idle"},
		{Spec{Servers: 10, Service: replay.Distribution{Family: replay.Constant, Mean: 10 * time.Millisecond}}, 10, 0.147, "drawn from const:10ms"},
		{Spec{Servers: 20, WarmUp: time.Minute}, 20, 0.28, "first 1m0s warm"},
	} {
		s, result := mustReplay(t, c.spec, log)
		busy := result.Depth.Avg / float64(max(c.spec.Pool.Workers, 1))
		if s.Servers != c.servers || math.Abs(s.Load/c.load-1) > 0.06 || math.Abs(busy/c.load-1) > 0.06 || !says(s, c.note) {
			t.Errorf("%+v: %d servers at load %v, of which %v were busy; notes %v", c.spec, s.Servers, s.Load, busy, s.Notes)
		}
	}
}

func TestFindsTheBurstAndNoOther(t *testing.T) {
	log := shop(t)
	_, result := mustReplay(t, Spec{Servers: 8}, log)
	if len(result.Bursts) != 1 || math.Abs(result.Bursts[0].Start.Seconds()-45) > 0.5 || math.Abs(result.Bursts[0].End.Seconds()-49) > 0.5 {
		t.Errorf("got %+v, want a burst from 45 s to 49 s", result.Bursts)
	}
	if _, result := mustReplay(t, Spec{Servers: 30}, log); len(result.Bursts) > 0 {
		t.Errorf("with capacity to spare, got %+v", result.Bursts)
	}
}

func TestSteadyTrafficHasNoBursts(t *testing.T) {
	for _, family := range []replay.Family{replay.Constant, replay.Exponential, replay.Pareto} {
		traffic, err := replay.Synthetic{
			Requests: 200_000, Load: 0.95, WarmUp: replay.NoWarmUp, Service: replay.Distribution{Family: family, Mean: time.Second},
		}.Traffic(10)
		if err != nil {
			t.Fatal(err)
		}
		p, _ := measure(t.Context(), traffic.Requests)
		if bursts, _, err := p.bursts(t.Context(), traffic.Requests, 10); err != nil || len(bursts) > 0 {
			t.Errorf("%s: got %v, %v", family, bursts, err)
		}
	}
}

func TestAnExcerptIsTheBusiestPart(t *testing.T) {
	s, result := mustReplay(t, Spec{Servers: 20, Requests: 800}, shop(t))
	if result.Requests != 800 || s.Load < 0.48 || !says(s, "the busiest 800") {
		t.Errorf("%d requests at load %v; notes %v", result.Requests, s.Load, s.Notes)
	}
}

func TestOddTraces(t *testing.T) {
	untimed := open(t, strings.NewReader("timestamp\n2026-01-01T00:00:00.5Z\n2026-01-01T00:00:01.5Z\n"))
	if s, result := mustReplay(t, Spec{}, untimed); result.Latency.Mean() == 0 || !says(s, "model is exp:20ms") {
		t.Errorf("with no durations, the mean is %v; notes %v", result.Latency.Mean(), s.Notes)
	}
	single := open(t, strings.NewReader("timestamp,duration_ms\n2026-01-01T00:00:00.5Z,30\n"))
	if _, result := mustReplay(t, Spec{}, single); result.Latency.Mean() != 30*time.Millisecond {
		t.Errorf("one request of 30 ms took %v", result.Latency.Mean())
	}
	for want, c := range map[string]struct {
		spec Spec
		log  *trace.Trace
	}{
		"one instant":      {Spec{Load: 0.5}, single},
		"over 40 years":    {Spec{Speed: 1e-12}, untimed},
		"the replay lasts": {Spec{WarmUp: time.Hour}, untimed},
		"the most is":      {Spec{Speed: 1e300}, untimed},
	} {
		if _, err := c.spec.Replay(t.Context(), c.log); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
