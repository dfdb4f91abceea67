package writeup

import (
	"fmt"
	"math"

	"github.com/dwaylb/dway/cmd/dway/internal/paper/jump"
	"github.com/dwaylb/dway/cmd/dway/internal/paper/study"
	"github.com/dwaylb/dway/cmd/dway/internal/paper/theory"
	"github.com/dwaylb/dway/internal/render/htmlpage"
)

const averageDepth = "average depth (jobs per server)"

// Figure is a chart, the table that it belongs with, and a name for its file.
type Figure struct {
	htmlpage.Figure
	Name, Table string
}

var timelineFigures = []struct {
	table, name, title, caption string
	draw                        func(string, []jump.Timeline) htmlpage.Lines
}{
	{study.Baseline, study.BaselineFigure, "Baseline over time", "One run for each d, from empty servers.", byChoices},
	{study.Bursts, study.OneBurstFigure, "One burst", "For 2% of the run, arrivals are 1.2 times the load.", byChoices},
	{study.Bursts, study.FourBurstsFigure, "Four bursts", "The tables inspect the servers just before each burst after the first.", byChoices},
	{study.Noise, study.SawtoothFigure, "One server at d = 4 and lag 10,000", "While it looks empty it draws a herd. Then it looks full, gets nothing and drains.", sawtooth},
	{study.Together, study.TogetherFigure, "All together, no lag", "d = 4, four bursts, mine_then_total. The lowest class absorbs the bursts.", byClass},
	{study.Together, study.TogetherLagFigure, "All together, lag 2,000", "Lag lifts every class.", byClass},
}

var tailFigures = []struct{ name, table, title, caption string }{
	{"tail-baseline", study.Baseline, "Baseline tail", "Dots are simulated, and lines computed."},
	{"tail-classes", study.Priorities, "Each class under independent, d = 2", "The formula is exact for P0, and too low for the classes below it."},
	{"tail-fuzz", study.FuzzTheory, "Tail with fuzz, d = 2", "Lines are the theorem as stated, which is an approximation."},
}

const independentFigure = "independent"

func lagFigure(load float64) string { return fmt.Sprintf("lag-%.0f", 100*load) }

// FigureNames returns the name of every figure that [Figures] can return.
func FigureNames() []string {
	names := []string{independentFigure}
	for _, load := range study.SweepLoads() {
		names = append(names, lagFigure(load))
	}
	for _, f := range timelineFigures {
		names = append(names, f.name)
	}
	for _, f := range tailFigures {
		names = append(names, f.name)
	}
	return names
}

// Figures returns every chart that the results have data for.
func Figures(r *study.Results) (figures []Figure) {
	add := func(table, name, caption string, chart htmlpage.Chart) {
		figures = append(figures, Figure{htmlpage.Figure{Chart: chart, Caption: caption}, name, table})
	}
	for _, f := range timelineFigures {
		if runs := r.Figures[f.name]; len(runs) > 0 {
			add(f.table, f.name, f.caption, f.draw(fmt.Sprintf("%s, load %v", f.title, runs[0].Model.Load), runs))
		}
	}
	for _, sweep := range r.Crossovers {
		if sweep.D == 2 {
			add(study.Crossovers, lagFigure(sweep.Load), "", againstLag(r.Crossovers, sweep.Load))
		}
	}
	if chart, ok := independentChart(r.Cells()); ok {
		add(study.Priorities, independentFigure, "The paper's column follows total, and not the strategy that its text defines.", chart)
	}
	for _, f := range tailFigures {
		if chart := theoryTails(r, f.table, f.title); len(chart.Series) > 0 {
			add(study.Theory, f.name, f.caption, chart)
		}
	}
	return figures
}

// overTime returns an empty chart of a run, with its bursts and their optimal recovery shaded.
func overTime(title string, m jump.Model) htmlpage.Lines {
	chart := htmlpage.Lines{Title: title, X: htmlpage.Axis{Label: "time (millions of jumps)"}, Y: htmlpage.Axis{Label: averageDepth}}
	for i := range m.Bursts {
		start, end := float64(m.Burst(i).Start)/1e6, float64(m.Burst(i).End)/1e6
		chart.Bands = append(chart.Bands, htmlpage.Band{Name: "burst", From: start, To: end})
	}
	// The next burst cuts a recovery short.
	for i, burst := range chart.Bands {
		if recovery := m.OptimalRecovery() / 1e6; recovery > 0 {
			next := float64(m.Jumps) / 1e6
			if i+1 < m.Bursts {
				next = chart.Bands[i+1].From
			}
			chart.Bands = append(chart.Bands, htmlpage.Band{Name: "optimal recovery", From: burst.To, To: min(burst.To+recovery, next)})
		}
	}
	return chart
}

func timeSeries(name string, run jump.Timeline, depths []float64) htmlpage.Series {
	series := htmlpage.Series{Name: name}
	for i, depth := range depths {
		series.Points = append(series.Points, htmlpage.Point{X: float64(run.Jumps[i]) / 1e6, Y: depth})
	}
	return series
}

func byChoices(title string, runs []jump.Timeline) htmlpage.Lines {
	chart := overTime(title, runs[0].Model)
	for _, run := range runs {
		chart.Series = append(chart.Series, timeSeries(fmt.Sprintf("d = %d", run.Model.Choices), run, run.Average(jump.AllClasses)))
	}
	chart.Y.Log = runs[0].Model.Bursts == 0 // bursts are clearer on a linear scale, and d ≥ 2 without them on this
	return chart
}

func byClass(title string, runs []jump.Timeline) htmlpage.Lines {
	run := runs[0]
	chart := overTime(title, run.Model)
	for class := range run.Model.Classes {
		chart.Series = append(chart.Series, timeSeries(fmt.Sprintf("P%d", class), run, run.Average(class)))
	}
	chart.Y.Log = true
	return chart
}

func sawtooth(title string, runs []jump.Timeline) htmlpage.Lines {
	chart := overTime(title, runs[0].Model)
	chart.Y.Label = "depth (jobs)"
	chart.Series = []htmlpage.Series{timeSeries("", runs[0], runs[0].FirstServer)}
	return chart
}

func againstLag(sweeps []study.Sweep, load float64) htmlpage.Lines {
	chart := htmlpage.Lines{Title: fmt.Sprintf("d against lag, load %v", load), X: htmlpage.Axis{Label: "lag (jumps)"}, Y: htmlpage.Axis{Label: averageDepth}}
	crossovers := htmlpage.Series{Name: "crosses d = 2", Style: htmlpage.Rings}
	for _, sweep := range sweeps {
		if sweep.Load != load {
			continue
		}
		series := htmlpage.Series{Name: fmt.Sprintf("d = %d", sweep.D), Look: len(chart.Series) + 2} // d = 2 as in the other charts
		for i, lag := range sweep.Lags {
			series.Points = append(series.Points, htmlpage.Point{X: float64(lag), Y: sweep.Depths[i]})
		}
		if chart.Series = append(chart.Series, series); sweep.Crossover != nil {
			crossovers.Points = append(crossovers.Points, htmlpage.Point{X: sweep.Crossover.Lag, Y: sweep.Crossover.Depth})
		}
	}
	chart.Series = append(chart.Series, crossovers)
	return chart
}

func independentChart(cells []study.Cell) (htmlpage.Bars, bool) {
	chart := htmlpage.Bars{
		Title:  fmt.Sprintf("The lowest class, load %v", study.MainLoad),
		Axis:   htmlpage.Axis{Label: "average depth of P2 (jobs per server)"},
		Groups: []htmlpage.Group{{Name: "paper's “Independent”"}, {Name: "total"}, {Name: "independent"}},
	}
	for _, c := range cells {
		if c.Independent() && c.Load == study.MainLoad && c.Metric == study.Avg && *c.Class == study.Classes-1 && c.D > 1 {
			chart.Categories = append(chart.Categories, fmt.Sprintf("d = %d", c.D))
			for i, value := range []float64{c.Paper, c.Value, *c.AsDefined} {
				chart.Groups[i].Values = append(chart.Groups[i].Values, value)
			}
		}
	}
	return chart, len(chart.Categories) > 0
}

// theoryTails draws the computed tails of one table over the simulated ones.
func theoryTails(r *study.Results, table, title string) htmlpage.Lines {
	chart := tailChart(title)
	for _, row := range r.Theory {
		simulated := r.SimulatedTail(row)
		if row.Table != table || row.Metric != study.Avg || simulated == nil || (table != study.Baseline && row.D != 2) {
			continue
		}
		switch table {
		case study.Baseline:
			addTail(&chart, fmt.Sprintf("d = %d", row.D), simulated, theory.Baseline(study.MainLoad, row.D))
			chart.X.Max = 10 // d = 1 goes on for hundreds
		case study.Priorities:
			addTail(&chart, fmt.Sprintf("P%d", *row.Class), simulated, theory.Class(study.MainLoad, row.D, *row.Class, study.Classes))
		default:
			addTail(&chart, fmt.Sprintf("fuzz %d", row.Fuzz), simulated, theory.FuzzTheorem(study.MainLoad, row.D, row.Fuzz))
		}
	}
	return chart
}

// rarestShare is about the least that 30 runs of 1000 servers can show.
const rarestShare = 2e-5

func tailChart(title string) htmlpage.Lines {
	return htmlpage.Lines{
		Title: title,
		X:     htmlpage.Axis{Label: "depth (jobs)"},
		Y:     htmlpage.Axis{Label: "share of servers at least this deep", Log: true, Min: rarestShare, Max: 1.5},
	}
}

// addTail adds a simulated tail as dots and, unless it is nil, a computed one as a line of the same colour.
func addTail(chart *htmlpage.Lines, name string, simulated []float64, computed theory.Tail) {
	look := len(chart.Series)/2 + 1
	dots, line := htmlpage.Series{Name: name, Style: htmlpage.Dots, Look: look}, htmlpage.Series{Look: look}
	for i, share := range simulated {
		dots.Points = append(dots.Points, htmlpage.Point{X: float64(i), Y: share})
	}
	for i := 0; computed != nil && i <= jump.TailDepth && computed(max(i-1, 0)) > rarestShare; i++ {
		line.Points = append(line.Points, htmlpage.Point{X: float64(i), Y: math.Max(computed(i), math.SmallestNonzeroFloat32)})
	}
	chart.Series = append(chart.Series, line, dots)
}
