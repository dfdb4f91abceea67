package comparereport

import (
	"slices"
	"testing"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/htmlpage"
	"github.com/dwaylb/dway/replay"
)

// queuedBesideRandom compares a run whose servers hold one request each with one whose servers hold many.
func queuedBesideRandom(t *testing.T) Comparison {
	t.Helper()
	scenario, err := whatif.Spec{Servers: 40, Load: 0.98, Requests: 5000}.Generate()
	if err != nil {
		t.Fatal(err)
	}
	queued := scenario.Config(1)
	queued.Timeline = true
	random := queued
	queued.Options.MaxInFlight, random.Policy = 1, replay.Random
	outcomes, err := whatif.Compare(t.Context(), []replay.Config{queued, random}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return Comparison{Scenario: scenario, Outcomes: outcomes}
}

func TestHeatMapsShareTheirScaleAndServers(t *testing.T) {
	figures := queuedBesideRandom(t).heatMaps()
	a, b := figures[0].Chart.(htmlpage.HeatMap), figures[1].Chart.(htmlpage.HeatMap)
	if deepest := slices.Max(slices.Concat(b.Values...)); len(a.Rows) != heatRows || !slices.Equal(a.Rows, b.Rows) || a.High != deepest || b.High != deepest {
		t.Errorf("servers %v up to %v, and %v up to %v", a.Rows, a.High, b.Rows, b.High)
	}
}

func TestTheChartOfDepthAgreesWithTheTable(t *testing.T) {
	c := queuedBesideRandom(t)
	for i, series := range c.depths().Chart.(htmlpage.Lines).Series {
		var drawn whatif.Series
		for _, point := range series.Points {
			drawn = append(drawn, point.Y)
		}
		if ratio := drawn.Average() / c.Outcomes[i].Depth.Avg; ratio < 0.98 || ratio > 1.02 {
			t.Errorf("%s: the chart averages %v, and the table has %v", series.Name, drawn.Average(), c.Outcomes[i].Depth.Avg)
		}
	}
	if c.Outcomes[0].Queued.Avg < 2 {
		t.Errorf("only %v were queued, too few to tell", c.Outcomes[0].Queued.Avg)
	}
}
