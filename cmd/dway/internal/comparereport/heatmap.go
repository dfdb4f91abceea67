package comparereport

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/dwaylb/dway/internal/render/htmlpage"
	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/replay"
)

const (
	// As many rows as fit a screen.
	heatRows = 24
	// As many columns as fit a chart: fewer if a value is below smallDepth, and so has more digits.
	heatColumns, wideHeatColumns, smallDepth = 8, 6, 0.1
)

// heatMaps draws the same servers on the same scale for each run, so that they can be compared.
func (c Comparison) heatMaps() (figures htmlpage.Figures) {
	shown := c.shownServers()
	maps, narrow := c.heatMapsOf(shown, heatColumns)
	if !narrow {
		maps, _ = c.heatMapsOf(shown, wideHeatColumns)
	}
	var deepest float64
	for _, chart := range maps {
		for _, depth := range slices.Concat(chart.Values...) {
			deepest = max(deepest, depth)
		}
	}
	caption := fmt.Sprintf("Every map is shaded from 0 to %s.", tabular.Float(deepest, decimalsFor(deepest, 3)).Text)
	if len(shown) < c.Scenario.Servers {
		caption += fmt.Sprintf(" All show the same %d of the %d servers, which range from the least loaded to the most.", len(shown), c.Scenario.Servers)
	}
	for _, chart := range maps {
		chart.High = deepest
		figures = append(figures, htmlpage.Figure{Chart: chart, Caption: caption})
	}
	return figures
}

// heatMapsOf draws each run in so many columns, and reports whether all values are narrow.
func (c Comparison) heatMapsOf(shown []int, columns int) (maps []htmlpage.HeatMap, narrow bool) {
	clock, narrow := c.clock(), true
	for label, o := range c.drawn {
		chart := htmlpage.HeatMap{
			Title: "Average depth by server: " + label, XLabel: "from (" + clock.name + ")", YLabel: "server",
			Values: make([][]float64, len(shown)),
		}
		for _, server := range shown {
			chart.Rows = append(chart.Rows, strconv.Itoa(server+1))
		}
		for i, n := 0, min(columns, len(o.Timeline)); i < n; i++ {
			steps := o.Timeline[i*len(o.Timeline)/n : (i+1)*len(o.Timeline)/n]
			chart.Columns = append(chart.Columns, strconv.FormatFloat(clock.of(steps[0].Start), 'f', decimalsFor(clock.of(o.Span), 2), 64))
			for row, server := range shown {
				depth := averageDepth(steps, server)
				chart.Values[row] = append(chart.Values[row], depth)
				narrow = narrow && (depth == 0 || depth >= smallDepth)
			}
		}
		maps = append(maps, chart)
	}
	return maps, narrow
}

// averageDepth is 0 for a server that is idle over 99% of the time.
func averageDepth(steps []replay.Step, server int) (depth float64) {
	for _, step := range steps {
		depth += float64(step.Depths[server]) / float64(len(steps))
	}
	if depth < smallDepth/10 {
		return 0
	}
	return depth
}

// shownServers returns all servers, or in a large pool a selection that is spaced evenly
// by each server's depth in the run where it was deepest.
func (c Comparison) shownServers() []int {
	all, depths := make([]int, c.Scenario.Servers), make([]float64, c.Scenario.Servers)
	for i := range all {
		all[i] = i
	}
	for _, o := range c.drawn {
		for i := range depths {
			depths[i] = max(depths[i], o.Servers[i].Depth.Avg)
		}
	}
	if len(all) <= heatRows {
		return all
	}
	slices.SortStableFunc(all, func(a, b int) int { return cmp.Compare(depths[a], depths[b]) })
	shown := make([]int, heatRows)
	for i := range shown {
		shown[i] = all[i*(len(all)-1)/(heatRows-1)]
	}
	slices.Sort(shown)
	return shown
}
