package present

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dwaylb/dway/internal/output"
	"github.com/dwaylb/dway/internal/paper/study"
)

// CellsCSV has a row for each cell of the paper's simulated tables.
func CellsCSV(cells []study.Cell) output.Table {
	table := output.Table{Header: strings.Fields("table lambda d bursts strategy class lag fuzz metric value paper stderr verdict simulated_as as_defined")}
	for _, c := range cells {
		table.Add(output.Text(c.Table), output.Float(c.Load, -1), output.Int(c.D), output.Int(c.Bursts), output.Text(c.Strategy),
			classCell(c.Class), output.Int(c.Lag), output.Int(c.Fuzz), output.Text(c.Metric), output.Float(c.Value, 4),
			output.Float(c.Paper, 2), optional(c.StdErr, 4), verdictCell(c.Verdict), output.Text(c.SimulatedAs), optional(c.AsDefined, 4))
	}
	return table
}

func verdictCell(v study.Verdict) output.Cell {
	return output.Cell{Text: string(v), Marked: v == study.Differs || v == study.OutsideSpread || v == study.Inconsistent}
}

// setting names the column of the paper that a cell is in.
func setting(k study.Key) string {
	var parts []string
	switch {
	case k.Table == study.Bursts:
		parts = append(parts, fmt.Sprintf("%d bursts", k.Bursts))
	case k.Independent():
		parts = append(parts, "Independent (as total)")
	case k.Table == study.Priorities:
		parts = append(parts, k.Strategy)
	case k.Lag > 0 || k.Table == study.Together:
		parts = append(parts, fmt.Sprintf("lag %d", k.Lag))
	case k.Fuzz > 0:
		parts = append(parts, fmt.Sprintf("fuzz %d", k.Fuzz))
	default:
		parts = append(parts, "baseline")
	}
	if k.Class != nil {
		parts = append(parts, fmt.Sprintf("P%d", *k.Class))
	}
	return strings.Join(parts, ", ")
}

// comparison sets the cells of one table at one load side by side, averages and maxima.
func comparison(cells []study.Cell) output.Table {
	table := output.Table{Header: []string{"setting", "d", "avg", "± s.e.", "paper", "verdict", "max", "± s.e.", "paper", "verdict"}}
	if slices.ContainsFunc(cells, study.Cell.Independent) {
		table.Header = append(table.Header, "true independent: avg", "max")
	}
	if slices.ContainsFunc(cells, study.Cell.SingleRun) {
		table.Header = append(table.Header, "our single runs")
	}
	figures := func(c study.Cell) []output.Cell {
		return []output.Cell{output.Float(c.Value, 2), optional(c.StdErr, 3), output.Float(c.Paper, 2), verdictCell(c.Verdict)}
	}
	for _, avg := range cells {
		if avg.Metric != study.Avg {
			continue
		}
		highest := cells[slices.IndexFunc(cells, func(c study.Cell) bool {
			return c.Metric == study.Max && c.D == avg.D && setting(c.Key) == setting(avg.Key)
		})]
		row := slices.Concat([]output.Cell{output.Text(setting(avg.Key)), output.Int(avg.D)}, figures(avg), figures(highest))
		if avg.Independent() {
			row = append(row, optional(avg.AsDefined, 2), optional(highest.AsDefined, 2))
		}
		if highest.SingleRun() {
			row = append(row, output.Text(fmt.Sprintf("%.0f to %.0f", highest.Lowest, highest.Highest)))
		}
		table.Add(row...)
	}
	return table
}

// misses lists the cells that do not agree.
func misses(cells []study.Cell) output.Table {
	table := output.Table{Header: []string{"setting", "table", "load", "d", "metric", "ours", "paper", "allowed gap"}}
	for _, c := range cells {
		if verdictCell(c.Verdict).Marked {
			table.Add(output.Text(setting(c.Key)), output.Text(c.Table), output.Float(c.Load, 2), output.Int(c.D), output.Text(c.Metric),
				output.Float(c.Value, 3), output.Float(c.Paper, 2), output.Float(c.Allowed, 3))
		}
	}
	return table
}

// RecoveryTable has a row for each load and d. The median is empty if the median run never recovered.
func RecoveryTable(rows []study.RecoveryRow) output.Table {
	table := output.Table{Header: strings.Fields("lambda d optimal_jumps median_beyond_jumps runs_in_first_window runs_by_next_burst runs_by_end")}
	for _, r := range rows {
		median := optional(nil, 0)
		if r.MedianBeyond != nil {
			median = output.Int(*r.MedianBeyond)
		}
		table.Add(output.Float(r.Load, 2), output.Int(r.D), output.Int(r.Optimal), median,
			output.Int(r.FirstWindow), output.Int(r.ByNextBurst), output.Int(r.ByEnd))
	}
	return table
}

// CrossoverTable has a row for each load and d, and a column for each lag.
func CrossoverTable(sweeps []study.Sweep) output.Table {
	table := output.Table{Header: []string{"lambda", "d", "crossover_lag"}}
	for i, s := range sweeps {
		row := []output.Cell{output.Float(s.Load, 2), output.Int(s.D), optional(nil, 0)}
		if s.Crossover != nil {
			row[2] = output.Float(output.Round(s.Crossover.Lag, -2), 0)
		}
		for j, depth := range s.Depths {
			if row = append(row, output.Float(depth, 2)); i == 0 {
				table.Header = append(table.Header, fmt.Sprintf("lag_%d", s.Lags[j]))
			}
		}
		table.Add(row...)
	}
	return table
}

// TheoryTable has a row for each computed figure.
func TheoryTable(rows []study.TheoryRow) output.Table {
	table := output.Table{Header: strings.Fields("table d class fuzz metric value paper simulated verdict note")}
	for _, r := range rows {
		table.Add(output.Text(r.Table), output.Int(r.D), classCell(r.Class), output.Int(r.Fuzz), output.Text(r.Metric),
			output.Float(r.Value, -1), optional(r.Paper, -1), optional(r.Simulated, 2), verdictCell(r.Verdict), output.Text(r.Note))
	}
	return table
}
