package replayreport

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/dwaylb/dway/internal/output"
	"github.com/dwaylb/dway/internal/report"
	"github.com/dwaylb/dway/replay"
)

// As many columns as fit a chart, and rows and maps as fit a screen or two.
const heatColumns, heatRows, mostHeatMaps = 8, 24, 8

func (c Comparison) heatMaps() (figures report.Figures) {
	clock := c.clock()
	for label, o := range c.runs {
		if len(figures) == mostHeatMaps {
			break
		}
		chart := report.HeatMap{Title: "Average depth by server: " + label, XLabel: "from (" + clock.name + ")", YLabel: "server"}
		var columns [][]replay.Step
		for i, n := 0, min(heatColumns, len(o.Timeline)); i < n; i++ {
			steps := o.Timeline[i*len(o.Timeline)/n : (i+1)*len(o.Timeline)/n]
			columns = append(columns, steps)
			chart.Columns = append(chart.Columns, strconv.FormatFloat(clock.of(steps[0].Start), 'f', decimalsFor(clock.of(o.Span), 2), 64))
		}
		shown := shownServers(o.Servers)
		for _, server := range shown {
			row := make([]float64, len(columns))
			for i, steps := range columns {
				for _, step := range steps {
					row[i] += float64(step.Depths[server]) / float64(len(steps))
				}
				row[i] = output.Round(row[i], 2)
			}
			chart.Rows, chart.Values = append(chart.Rows, strconv.Itoa(server+1)), append(chart.Values, row)
		}
		figure := report.Figure{Chart: chart, Caption: "Each map is shaded from its own lowest value to its highest."}
		if len(shown) < len(o.Servers) {
			figure.Caption += fmt.Sprintf(" These %d of the %d servers range from the least loaded to the most.", len(shown), len(o.Servers))
		}
		figures = append(figures, figure)
	}
	return figures
}

// shownServers returns all servers, or in a large pool a selection spaced evenly by depth.
func shownServers(servers []replay.ServerStats) []int {
	all := make([]int, len(servers))
	for i := range all {
		all[i] = i
	}
	if len(all) <= heatRows {
		return all
	}
	slices.SortStableFunc(all, func(a, b int) int { return cmp.Compare(servers[a].Depth.Avg, servers[b].Depth.Avg) })
	shown := make([]int, heatRows)
	for i := range shown {
		shown[i] = all[i*(len(all)-1)/(heatRows-1)]
	}
	slices.Sort(shown)
	return shown
}
