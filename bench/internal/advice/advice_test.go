package advice

import (
	"bytes"
	"encoding/json"
	"math"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/bench/internal/proxy"
	"github.com/dwaylb/dway/bench/internal/scenario"
)

func TestThePolicyBlockIsTakenWhole(t *testing.T) {
	const site = ":8080 {\n\treverse_proxy a b {\n\t\tlb_policy %s\n\t\tlb_retries 2\n\t}\n}\n"
	for block, want := range map[string][]string{
		"dway": nil,
		"dway {\n\t\t\tclasses 3\n\t\t\tpoll {\n\t\t\t\tport 1\n\t\t\t}\n\t\t}": {"classes 3", "poll {", "\tport 1", "}"},
	} {
		if got, err := policyBlock(strings.Replace(site, "%s", block, 1)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q gave %q, %v", block, got, err)
		}
	}
	if got, err := policyBlock(":8080 {\n}\n"); err == nil {
		t.Errorf("a site without the policy gave %q", got)
	}
}

func TestTheCommandSeesEachScenarioAsItIs(t *testing.T) {
	dway, err := proxy.Build(t.Context(), "dway", t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range scenario.All(scenario.SyntheticTrace()) {
		if s.Unadvised == nil {
			continue
		}
		s.SetMeasured(time.Second)
		schedule, err := s.Schedule(1)
		if err != nil {
			t.Fatal(err)
		}
		replay := exec.CommandContext(t.Context(), dway, append([]string{"replay", "-", "--format=json", "--seeds=1", "--policy=random"}, flags(s)...)...)
		replay.Stdin = bytes.NewReader(trace(schedule, s.Classes))
		out, err := replay.Output()
		var seen struct {
			Scenario struct {
				Load, Speed float64
				Balancers   int
			}
			Results []struct{ Classes []json.RawMessage }
		}
		if err != nil || json.Unmarshal(out, &seen) != nil {
			t.Fatalf("%s: %v\n%s", replay, err, out)
		}
		load := schedule.Work().Seconds() / (schedule[len(schedule)-1].Due - schedule[0].Due).Seconds() / s.Capacity()
		if got := seen.Scenario; math.Abs(got.Load/load-1) > 0.02 || got.Speed != 1 || got.Balancers != s.Proxies || max(len(seen.Results[0].Classes), 1) != max(s.Classes, 1) {
			t.Errorf("%s has load %.3f, but dway saw %+v and %d classes", s.Name, load, got, len(seen.Results[0].Classes))
		}
		if s.Unadvised.Weights != nil {
			if block, err := Ask(t.Context(), dway, s, 1); err != nil || !slices.Contains(block, s.Unadvised.DwayBlock()[0]) {
				t.Errorf("%s: the advice lacks the weights: %q, %v", s.Name, block, err)
			}
		}
	}
}
