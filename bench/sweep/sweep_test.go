package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/replay"
)

func TestSettingsThatClaimToBeSafeDoNoHarm(t *testing.T) {
	for _, trial := range trials {
		count := 30
		if trial.name == "auto" {
			count = 150
		}
		v, err := trial.sweep(t.Context(), 1, count)
		if err != nil {
			t.Fatal(err)
		}
		if !v.harmless() || v.excused > count/10 {
			var report strings.Builder
			v.print(&report, 3)
			t.Error(report.String())
		}
	}
}

func TestWhatLooksLikeAKneeDoesNoHarm(t *testing.T) {
	auto := trials[slices.IndexFunc(trials, func(t trial) bool { return t.name == "auto" })]
	for seed, what := range map[uint64]string{
		200794: "more of the requests become idle streams",
		100117: "idle streams pile up while the mix changes",
		100737: "costs double on hidden routes, and a burst follows",
		103235: "costs fall while the limit is out of reach",
		200889: "costs rise ninefold, and the depth takes long to follow",
	} {
		if v, err := auto.sweep(t.Context(), seed, 1); err != nil || !v.harmless() || v.excused > 0 {
			t.Errorf("%s: %+v, %v", what, v, err)
		}
	}
}

func TestTheSweepFindsHarm(t *testing.T) {
	tooLow := func(c *replay.Config) { c.Options.MaxInFlight = max(c.Servers[0].Workers/8, 1) }
	v, err := trial{with: tooLow, without: defaults, control: limitToWorkers}.sweep(t.Context(), 1, 6)
	if err != nil || v.harmless() || v.above < 2 {
		t.Errorf("a limit of an eighth of the workers is harmful in %d of 6 situations, and the error is %v", v.above, err)
	}
}

func TestTheAutomaticLimitBearsOverloadsThatFollowACalm(t *testing.T) {
	var tried, missed int
	for seed := uint64(1); tried < 20; seed++ {
		if s := drawOverload(seed); s.proxies > 1 || len(s.phases) == 1 {
			continue
		}
		found, err := runOverload(t.Context(), seed)
		if err != nil {
			t.Fatal(err)
		}
		if tried++; found.idles() || found.isLoose() {
			missed++
			t.Logf("seed %d: good answers are %.2f, and a worker has %.1f requests", seed, found.good, found.held)
		}
	}
	if missed > 2 {
		t.Errorf("%d of %d miss, where about one in ten is usual", missed, tried)
	}
}

func TestSituationsStayWithinTheirRanges(t *testing.T) {
	for seed := range uint64(5000) {
		s := drawBearable(seed)
		if s.servers < 2 || s.servers > 50 || s.workers < 1 || s.workers > 500 || s.proxies > 8 || len(s.routes) > 6 ||
			s.slowest() > 1000*s.routes[0].service.Mean+time.Millisecond {
			t.Fatalf("seed %d: %v", seed, &s)
		}
		for _, p := range s.phases {
			if p.load > 0.8001 && p.name != "burst" || p.length <= 0 {
				t.Fatalf("seed %d: %v", seed, &s)
			}
		}
	}
}
