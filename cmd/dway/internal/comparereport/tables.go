package comparereport

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/replay"
)

// Write writes the comparison in a format. Only JSON repeats the scenario's warnings.
func (c Comparison) Write(w io.Writer, format tabular.Format) error {
	if format != tabular.Aligned {
		document := c.Document()
		return tabular.Write(w, format, document.table(), document)
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%s\n\n", c.headline())
	addTable := func(table tabular.Table) {
		if len(table.Rows) > 0 {
			_ = table.WriteAligned(&text) // a Builder cannot fail
			text.WriteString("\n")
		}
	}
	addTable(c.summary())
	addTable(c.flows("route"))
	addTable(c.flows("tenant"))
	addTable(c.recoveries())
	// The verdict on several runs says itself that one seed is too few.
	if len(c.Outcomes) == 1 || c.seeds() > 1 {
		fmt.Fprintf(&text, "%s\n\n", c.spreadCaption())
	}
	addTable(c.spreads())
	if verdict := c.verdict(); len(verdict) > 0 {
		fmt.Fprintf(&text, "%s\n\n", strings.Join(verdict, "\n"))
	}
	for _, note := range c.Scenario.Notes {
		if !note.Warning {
			fmt.Fprintln(&text, "-", note.Text)
		}
	}
	_, err := fmt.Fprintln(w, strings.TrimRight(text.String(), "\n"))
	return err
}

type lossColumn struct {
	name  string
	count func(replay.Stats) int64
}

var lossColumns = []lossColumn{
	{"errors", func(s replay.Stats) int64 { return s.Errors }},
	{"shed", func(s replay.Stats) int64 { return s.Shed }},
	{"timed out", func(s replay.Stats) int64 { return s.TimedOut }},
	{"left", func(s replay.Stats) int64 { return s.Left }},
	{"retries", func(s replay.Stats) int64 { return s.Retries }},
}

// summary has a row for each run, and one for each of its classes if there are several.
func (c Comparison) summary() tabular.Table {
	byClass := c.Scenario.Classes > 1
	losses := slices.DeleteFunc(slices.Clone(lossColumns), func(column lossColumn) bool {
		return !slices.ContainsFunc(c.Outcomes, func(o whatif.Outcome) bool {
			// Where there is a queue, that nothing was shed is news too.
			return column.count(o.Stats) > 0 || column.name == "shed" && whatif.HasQueue(o.Config)
		})
	})
	table := tabular.Table{Header: []string{"policy"}}
	if byClass {
		table.Header = append(table.Header, "class", "requests")
	}
	table.Header = append(table.Header, "mean ms", "p50", "p90", "p99", "p99.9", "avg depth", "max depth")
	for _, column := range losses {
		table.Header = append(table.Header, column.name)
	}
	if c.Scenario.Cache.Size > 0 {
		table.Header = append(table.Header, "hits %")
	}
	if c.Scenario.Zones.Count > 0 {
		table.Header = append(table.Header, "crossed %")
	}
	// whole is nil in the row of a class.
	add := func(label, class string, s replay.Stats, whole *replay.Result) {
		row := []tabular.Cell{tabular.Text(label)}
		if byClass {
			row = append(row, tabular.Text(class), tabular.Int(s.Requests))
		}
		l := s.Latency
		for _, d := range []time.Duration{l.Mean(), l.Quantile(0.5), l.Quantile(0.9), l.Quantile(0.99), l.Quantile(0.999)} {
			cell := MillisecondsCell(d, c.Scenario)
			if l.Count() == 0 {
				cell.Text = "-"
			}
			row = append(row, cell)
		}
		row = append(row, tabular.Float(s.Depth.Avg, 2), tabular.Int(s.Depth.Max))
		for _, column := range losses {
			row = append(row, tabular.Int(column.count(s)))
		}
		if whole != nil && c.Scenario.Cache.Size > 0 {
			row = append(row, tabular.Float(100*whole.Cache.HitRate(), 1))
		}
		if whole != nil && c.Scenario.Zones.Count > 0 {
			row = append(row, tabular.Float(100*whole.CrossedShare(), 1))
		}
		table.Add(row...)
	}
	for label, o := range c.runs {
		add(label, "all", o.Stats, &o.Result)
		for class := 0; byClass && class < len(o.Classes); class++ {
			add(label, fmt.Sprint(class), o.Classes[class], nil)
		}
	}
	return table
}

// recoveries has a row for each run that saw a burst.
func (c Comparison) recoveries() tabular.Table {
	table := tabular.Table{Header: []string{"policy", "bursts", "peak backlog", "recovered", "mean recovery s", "longest s"}}
	for label, o := range c.runs {
		if len(o.Bursts) == 0 {
			continue
		}
		var peak, recovered int
		var total, longest time.Duration
		for _, b := range o.Bursts {
			if peak = max(peak, b.Peak); b.Recovered {
				recovered, total, longest = recovered+1, total+b.Time, max(longest, b.Time)
			}
		}
		row := []tabular.Cell{tabular.Text(label), tabular.Int(len(o.Bursts)), tabular.Int(peak), tabular.Int(recovered)}
		if recovered > 0 {
			row = append(row, tabular.Float(total.Seconds()/float64(recovered), 3), tabular.Float(longest.Seconds(), 3))
		}
		table.Add(row...)
	}
	return table
}

// table has the same columns whatever was compared, for scripts and spreadsheets.
func (d Document) table() tabular.Table {
	table := tabular.Table{Header: []string{
		"policy", "choices", "view", "strategy", "max_in_flight", "class", "requests", "errors", "shed", "timed_out",
		"depth_avg", "depth_max", "mean_ms", "p50_ms", "p90_ms", "p99_ms", "p999_ms", "max_ms",
	}}
	others := OtherOptions(table.Header)
	figures := len(table.Header)
	table.Header = slices.Concat(table.Header, []string{"left", "served", "retries"}, spreadColumns, []string{"hit_rate"}, others, []string{"crossed"})
	for _, r := range d.Results.Results {
		limit := cmp.Or(r.Options.Cell("max_in_flight"), tabular.Int(0))
		add := func(class string, s stats, hitRate, crossed *float64) {
			row := []tabular.Cell{
				tabular.Text(string(r.Policy)), tabular.Int(s.Choices), tabular.Text(r.View), tabular.Text(r.Strategy), limit,
				tabular.Text(class), tabular.Int(s.Requests), tabular.Int(s.Errors), tabular.Int(s.Shed), tabular.Int(s.TimedOut),
				tabular.Float(s.Depth.Avg, -1), tabular.Float(s.Depth.Max, -1),
			}
			if l := s.LatencyMs; l != nil {
				for _, ms := range []float64{l.Mean, l.P50, l.P90, l.P99, l.P999, l.Max} {
					row = append(row, tabular.Float(ms, -1))
				}
			}
			counts := []tabular.Cell{tabular.Int(s.Left), tabular.Int(s.Served), tabular.Int(s.Retries)}
			table.Add(slices.Concat(row, make([]tabular.Cell, figures-len(row)), counts, s.Spread.cells(), optional(hitRate), r.Options.Cells(others), optional(crossed))...)
		}
		add("all", r.stats, r.HitRate, r.Crossed)
		for _, class := range r.Classes {
			if len(r.Classes) > 1 {
				add(fmt.Sprint(class.Class), class.stats, nil, nil)
			}
		}
	}
	return table
}

// optional returns one cell, which is empty for nil.
func optional(figure *float64) []tabular.Cell {
	if figure == nil {
		return make([]tabular.Cell, 1)
	}
	return []tabular.Cell{tabular.Float(*figure, -1)}
}
