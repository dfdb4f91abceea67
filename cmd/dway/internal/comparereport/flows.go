package comparereport

import (
	"time"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/tabular"
)

// flows has a row for each route or tenant in each run, with the runs side by side.
func (c Comparison) flows(kind string) tabular.Table {
	table := tabular.Table{Header: []string{kind, "policy", "requests", "mean ms", "p50", "p99", "lost"}}
	var names []string
	rows := map[string][][]tabular.Cell{}
	for label, o := range c.runs {
		for _, f := range c.Scenario.Flows(&o.Result) {
			if f.Kind != kind {
				continue
			}
			row := []tabular.Cell{tabular.Text(f.Name), tabular.Text(label), tabular.Int(f.Requests)}
			for _, d := range []time.Duration{f.Latency.Mean(), f.Latency.Quantile(0.5), f.Latency.Quantile(0.99)} {
				cell := tabular.Float(d.Seconds()*1000, 1)
				if f.Served() == 0 {
					cell.Text = "-"
				}
				row = append(row, cell)
			}
			if rows[f.Name] == nil {
				names = append(names, f.Name)
			}
			rows[f.Name] = append(rows[f.Name], append(row, tabular.Int(f.Lost())))
		}
	}
	for _, name := range names {
		table.Rows = append(table.Rows, rows[name]...)
	}
	return table
}

type flow struct {
	Kind     string `json:"kind"`
	Name     string `json:"name"`
	Requests int64  `json:"requests"`
	Errors   int64  `json:"errors"`
	Shed     int64  `json:"shed"`
	TimedOut int64  `json:"timed_out"`
	Left     int64  `json:"left"`
	Served   int64  `json:"served"`
	// LatencyMs is null if no request was served.
	LatencyMs *latency `json:"latency_ms"`
}

func newFlows(flows []whatif.Flow) (documents []flow) {
	for _, f := range flows {
		documents = append(documents, flow{f.Kind, f.Name, f.Requests, f.Errors, f.Shed, f.TimedOut, f.Left, f.Served(), newStats(f.Stats, 0).LatencyMs})
	}
	return documents
}
