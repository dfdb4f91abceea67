package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

const (
	// notablyLate is how late the driver may be before it shows in latencies of about meanWork.
	notablyLate = meanWork / 10
	// leastRatio is the least difference between two figures that one short run can show.
	leastRatio = 1.15
)

// figure is a row of a table. Less is better.
type figure struct {
	name, unit string
	// of reports false if there is no request to go by.
	of func(testbed.Results) (float64, bool)
}

var failures = figure{name: "failed requests", of: func(r testbed.Results) (float64, bool) {
	return float64(r.Summary().Failed), len(r) > 0
}}

func mean(requests string, meets func(testbed.Result) bool) figure {
	return latency("mean of "+requests, meets, func(s testbed.Spread) time.Duration { return s.Mean })
}

func p99(requests string, meets func(testbed.Result) bool) figure {
	return latency("p99 of "+requests, meets, func(s testbed.Spread) time.Duration { return s.P99 })
}

func latency(name string, meets func(testbed.Result) bool, part func(testbed.Spread) time.Duration) figure {
	return figure{name: name, unit: " ms", of: func(r testbed.Results) (float64, bool) {
		summary := r.Where(meets).Summary()
		return part(summary.Latency).Seconds() * 1e3, summary.Failed < summary.Requests
	}}
}

func report(out io.Writer, contests []*contest) error {
	var late time.Duration
	for i, c := range contests {
		if table := c.table(); len(table.Rows) > 0 {
			fmt.Fprintf(out, "\n%d. %s\n", i+1, c.problem)
			if len(c.options) > 0 {
				fmt.Fprintf(out, "   dway's options: %s\n", strings.Join(c.options, ", "))
			}
			if err := table.WriteAligned(out); err != nil {
				return err
			}
		}
		late = max(late, c.leastConn.results.Summary().Late.P99, c.dway.results.Summary().Late.P99)
	}
	if late > notablyLate {
		fmt.Fprintf(out, "\nThis machine was busy, which inflates the figures: 1%% of requests were sent over %v late.\n", late.Truncate(time.Millisecond))
	}
	return nil
}

// table begins with the failures if there were any, since latencies leave those requests out.
func (c *contest) table() tabular.Table {
	figures := c.figures
	if c.leastConn.results.Summary().Failed+c.dway.results.Summary().Failed > 0 {
		figures = append([]figure{failures}, figures...)
	}
	// The first column indents the table.
	table := tabular.Table{Header: []string{" ", "", "least_conn", "dway", "dway is"}}
	for _, f := range figures {
		theirs, theirsKnown := f.of(c.leastConn.results)
		ours, oursKnown := f.of(c.dway.results)
		if theirsKnown && oursKnown {
			table.Add(tabular.Cell{}, tabular.Text(f.name), f.cell(theirs), f.cell(ours), tabular.Text(verdict(theirs, ours)))
		}
	}
	return table
}

func (f figure) cell(value float64) tabular.Cell {
	cell := tabular.Float(value, 0)
	cell.Text += f.unit
	return cell
}

// verdict says how dway's figure compares with least_conn's.
func verdict(theirs, ours float64) string {
	low, high, word := ours, theirs, "better"
	if ours > theirs {
		low, high, word = theirs, ours, "worse"
	}
	switch {
	case high <= low*leastRatio:
		return "about the same"
	case low == 0:
		return word
	case high >= 10*low:
		return fmt.Sprintf("%.0f times %s", high/low, word)
	}
	return fmt.Sprintf("%.1f times %s", high/low, word)
}
