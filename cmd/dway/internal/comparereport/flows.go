package comparereport

import (
	"fmt"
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

// flowFinding says which route or tenant gains most under a, as against b, and which pays most.
func (c Comparison) flowFinding(a, b *whatif.Outcome) string {
	var parts []string
	if flow, ratio, name := c.mostHelped(a, b); flow != "" {
		parts = append(parts, fmt.Sprintf("%s gains most (%s as fast in the %s)", flow, times(ratio), name))
	}
	if flow, ratio, name := c.mostHelped(b, a); flow != "" {
		parts = append(parts, fmt.Sprintf("%s pays most (%s as slow in the %s)", flow, times(ratio), name))
	}
	if len(parts) == 0 {
		return ""
	}
	return fmt.Sprintf("Under %s, %s.", c.label(a), whatif.List(parts))
}

// mostHelped returns the flow that a speeds up most, as against b, with the ratio and the name of its measure.
// It counts only clear wins that stand out from the figures of all requests and of each class,
// and that do not come from losing requests.
func (c Comparison) mostHelped(a, b *whatif.Outcome) (label string, most float64, name string) {
	const standsOut = 1.2
	told := 1.0
	for class := range a.Classes {
		if m := classP99(class); len(a.Classes) > 1 && m.wins(a, b) {
			told = max(told, m.ratio(a, b))
		}
	}
	for _, f := range c.Scenario.Flows(&a.Result) {
		spreads := map[*whatif.Outcome]whatif.Spread{a: c.flowSpread(a, f.Label()), b: c.flowSpread(b, f.Label())}
		if f.Rare() || lossesIn(spreads[a]).exceed(lossesIn(spreads[b])) {
			continue
		}
		for _, pair := range []struct {
			all    measure
			series func(*whatif.Outcome) whatif.Series
		}{
			{p99Latency, func(o *whatif.Outcome) whatif.Series { return spreads[o].P99 }},
			{meanLatency, func(o *whatif.Outcome) whatif.Series { return spreads[o].Mean }},
		} {
			m := measure{pair.all.name, pair.series}
			if m.wins(a, b) && !m.mayBeLuck(a, b) && m.ratio(a, b) > max(most, standsOut*max(pair.all.ratio(a, b), told)) {
				label, most, name = f.Label(), m.ratio(a, b), m.name
			}
		}
	}
	return label, most, name
}

func (c Comparison) flowSpread(o *whatif.Outcome, label string) whatif.Spread {
	var only whatif.Flow
	for _, f := range c.Scenario.Flows(&o.Result) {
		if f.Label() == label {
			only = f
		}
	}
	return spreadOf(o.FlowSpreads[label], only.Stats)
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
