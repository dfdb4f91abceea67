package comparereport_test

import (
	"context"
	"errors"
	"log"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/cmd/dway/internal/comparereport"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/replay/trace"
)

// compare runs dway with 2 and with 4 choices.
func compare(spec whatif.Spec) comparereport.Comparison {
	scenario, err := spec.Generate()
	if err != nil {
		log.Fatal(err)
	}
	two := scenario.Config(1)
	two.Timeline = true
	four := two
	two.Options.Choices, four.Options.Choices = []int{2}, []int{4}
	outcomes, err := whatif.Compare(context.Background(), []replay.Config{two, four}, nil)
	if err != nil {
		log.Fatal(err)
	}
	comparison, _ := comparereport.New(scenario, outcomes, false)
	return comparison
}

func Example() {
	comparison := compare(whatif.Spec{
		Servers: 4, Load: 0.001, Requests: 1, WarmUp: replay.NoWarmUp,
		Service: replay.Distribution{Family: replay.Constant, Mean: 20 * time.Millisecond},
	})
	if err := comparison.Write(os.Stdout, tabular.Aligned); err != nil {
		log.Fatal(err)
	}
	// Output:
	// 1 Poisson arrival (service const:20ms) over 5s, at load 0.001 on 4 servers of 1 worker, through 1 balancer with no reports.
	//
	// policy          mean ms   p50   p90   p99  p99.9  avg depth  max depth
	// dway choices=2     20.0  20.0  20.0  20.0   20.0       0.00          1
	// dway choices=4     20.0  20.0  20.0  20.0   20.0       0.00          1
	//
	// dway choices=2 and dway choices=4 are within 1% of each other in the mean and p99.
	// One seed is too few to tell a difference from luck, so try --seeds 10.
}

func TestEveryFormatSurvivesOddRuns(t *testing.T) {
	for name, spec := range map[string]whatif.Spec{
		"one request":    {Requests: 1, Classes: 3, Servers: 2},
		"nothing served": {Requests: 100, Servers: 1, Faults: []replay.Fault{{Kind: replay.Fail, Servers: []int{0}}}},
		"a large pool":   {Requests: 2000, Servers: 300, Bursts: whatif.Bursts{Count: 2}},
		"hours":          {Requests: 500, Servers: 2, Service: replay.Distribution{Family: replay.Pareto, Mean: time.Hour}},
	} {
		comparison := compare(spec)
		var all strings.Builder
		err := errors.Join(comparison.Write(&all, tabular.Aligned), comparison.Write(&all, tabular.CSV), comparison.Write(&all, tabular.JSON), comparison.WriteHTML(&all))
		if text := all.String(); err != nil || strings.Contains(text, "NaN") || strings.Contains(text, "+Inf") || strings.Count(text, "<svg") != 6 {
			t.Errorf("%s: %d charts, error %v", name, strings.Count(text, "<svg"), err)
		}
	}
}

func TestTextFromALogStaysText(t *testing.T) {
	comparison := compare(whatif.Spec{Requests: 100, Servers: 2})
	comparison.Scenario.Notes = []trace.Note{{Text: "<script>a</script>"}, {Text: "<script>b</script>", Warning: true}}
	var page strings.Builder
	if err := comparison.WriteHTML(&page); err != nil || strings.Contains(page.String(), "<script") || strings.Count(page.String(), "&lt;script") != 2 {
		t.Errorf("the notes are missing or not escaped: %v", err)
	}
}

func TestAnOverloadedRunLeavesTheOthers(t *testing.T) {
	full := compare(whatif.Spec{Requests: 100, Servers: 2})
	full.Outcomes[0].Overloaded = replay.ErrOverloaded
	rest, err := comparereport.New(full.Scenario, full.Outcomes, false)
	if len(rest.Outcomes) != 1 || !errors.Is(err, replay.ErrOverloaded) || !strings.Contains(err.Error(), "under dway choices=2") {
		t.Errorf("%d are left: %v", len(rest.Outcomes), err)
	}
	var page strings.Builder
	if err := rest.WriteHTML(&page); err != nil || !strings.Contains(page.String(), "dway choices=2 could not keep up") {
		t.Errorf("the page does not mention the run that it leaves out: %v", err)
	}
}
