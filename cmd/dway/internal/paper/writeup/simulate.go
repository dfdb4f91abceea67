package writeup

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/dwaylb/dway/cmd/dway/internal/paper/jump"
	"github.com/dwaylb/dway/cmd/dway/internal/paper/study"
	"github.com/dwaylb/dway/cmd/dway/internal/paper/theory"
	"github.com/dwaylb/dway/internal/render/htmlpage"
	"github.com/dwaylb/dway/internal/render/tabular"
)

// Simulated is one model's entry in the JSON of dway simulate.
type Simulated struct {
	Policy string `json:"policy"`
	jump.Model
	// Runs is how many finished.
	Runs int `json:"runs"`
	estimate
	ByClass []classEstimate `json:"classes"`
}

// estimate is the mean over runs, with its standard error unless there was only one.
type estimate struct {
	Depth  tabular.Depth  `json:"depth"`
	StdErr *tabular.Depth `json:"depth_stderr"`
}

type classEstimate struct {
	Class int `json:"class"`
	estimate
}

func newEstimate(depths *jump.Depths) estimate {
	avg, avgErr := study.Estimate(depths.Avg)
	highest, highestErr := study.Estimate(depths.Max)
	e := estimate{Depth: tabular.Depth{Avg: avg, Max: highest}}
	if avgErr != nil {
		e.StdErr = &tabular.Depth{Avg: *avgErr, Max: *highestErr}
	}
	return e
}

// Simulation is the outcome of dway simulate.
type Simulation struct {
	// Samples each have at least one run.
	Samples []jump.Sample
	// Timelines, if there are any, are the first run of each sample.
	Timelines   []jump.Timeline
	Seed        uint64
	Interrupted bool
}

// Document returns the JSON form.
func (s Simulation) Document() tabular.Results[Simulated] {
	var results []Simulated
	for _, sample := range s.Samples {
		result := Simulated{Policy: "dway", Model: sample.Model, Runs: sample.Runs(), estimate: newEstimate(sample.Of(jump.AllClasses))}
		for class := range sample.Model.Classes {
			result.ByClass = append(result.ByClass, classEstimate{class, newEstimate(sample.Of(class))})
		}
		results = append(results, result)
	}
	return tabular.NewResults(results, s.Interrupted)
}

// depthUnit explains the figures of the table.
const depthUnit = "Depth is in jobs at one server, counting the job in service. ± is the standard error over the runs."

// Write writes the results in a format.
func (s Simulation) Write(w io.Writer, format tabular.Format) error {
	table := s.table()
	if format != tabular.Aligned {
		table.Header = strings.Fields("choices strategy class runs avg avg_stderr max max_stderr")
		return tabular.Write(w, format, table, s.Document())
	}
	if err := table.WriteAligned(w); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "\n%s\n", depthUnit)
	return err
}

// table has a row for each model and, where there are several classes, for each of those.
func (s Simulation) table() tabular.Table {
	table := tabular.Table{Header: []string{"choices", "strategy", "class", "runs", "avg depth (jobs)", "±", "max depth (jobs)", "±"}}
	for _, r := range s.Document().Results {
		add := func(class string, e estimate) {
			var avgErr, maxErr *float64
			if e.StdErr != nil {
				avgErr, maxErr = &e.StdErr.Avg, &e.StdErr.Max
			}
			table.Add(tabular.Int(r.Choices), tabular.Text(r.Strategy.String()), tabular.Text(class), tabular.Int(r.Runs),
				tabular.Float(e.Depth.Avg, 3), optional(avgErr, 3), tabular.Float(e.Depth.Max, 2), optional(maxErr, 2))
		}
		add("all", r.estimate)
		for _, c := range r.ByClass {
			if r.Classes > 1 {
				add(fmt.Sprint(c.Class), c.estimate)
			}
		}
	}
	return table
}

// name tells a model from the others that it is compared with.
func (s Simulation) name(m jump.Model) string {
	if slices.ContainsFunc(s.Samples, func(other jump.Sample) bool { return other.Model.Strategy != m.Strategy }) {
		return fmt.Sprintf("d = %d, %s", m.Choices, m.Strategy)
	}
	return fmt.Sprintf("d = %d", m.Choices)
}

// Page returns the report.
func (s Simulation) Page() htmlpage.Page {
	page := htmlpage.Page{Title: "The jump model, simulated by dway"}
	if s.Interrupted {
		page.Intro = append(page.Intro, interruptedNote)
	}
	if len(s.Samples) == 0 {
		return page
	}
	m := s.Samples[0].Model
	page.Intro = append(page.Intro,
		htmlpage.Prose(sentence("%d servers at load %v, for %d jumps, of which %d are one mean service time. Bursts: %d. Classes: %d. Lag: %d jumps. Fuzz: %d. Seed: %s.",
			m.Servers, m.Load, m.Jumps, 2*m.Servers, m.Bursts, m.Classes, m.Lag, m.Fuzz, fmt.Sprint(s.Seed))),
		htmlpage.Table{Caption: depthUnit, Table: s.table()},
		s.figures())
	return page
}

// drawn returns as many samples as can have a colour each, in their order, and a sentence if that is not all.
func (s Simulation) drawn() (samples []jump.Sample, cut string) {
	if len(s.Samples) <= htmlpage.Colors {
		return s.Samples, ""
	}
	depth := func(sample jump.Sample) float64 { return newEstimate(sample.Of(jump.AllClasses)).Depth.Avg }
	best := slices.SortedStableFunc(slices.Values(s.Samples), func(a, b jump.Sample) int { return cmp.Compare(depth(a), depth(b)) })[:htmlpage.Colors]
	for _, sample := range s.Samples {
		if len(samples) < len(best) && slices.ContainsFunc(best, func(b jump.Sample) bool { return b.Model == sample.Model }) {
			samples = append(samples, sample)
		}
	}
	return samples, fmt.Sprintf(" Of the %d combinations, these are the %d with the lowest average depth.", len(s.Samples), len(samples))
}

func (s Simulation) figures() htmlpage.Figures {
	first := s.Samples[0].Model
	bars := htmlpage.Bars{Title: "Average depth", Axis: htmlpage.Axis{Label: averageDepth}, Groups: make([]htmlpage.Group, first.Classes)}
	for _, r := range s.Document().Results {
		bars.Categories = append(bars.Categories, s.name(r.Model))
		for _, c := range r.ByClass {
			group := &bars.Groups[c.Class]
			if group.Values = append(group.Values, c.Depth.Avg); c.StdErr != nil {
				group.Errs = append(group.Errs, c.StdErr.Avg)
			}
			if first.Classes > 1 {
				group.Name = fmt.Sprintf("class %d", c.Class)
			}
		}
	}
	tails, tailCaption := tailChart("Tail of the depth"), "Over all runs."
	drawn, cut := s.drawn()
	for _, sample := range drawn {
		var computed theory.Tail
		if m := sample.Model; m.Load < 1 && m.Bursts == 0 && m.Classes == 1 && m.Lag == 0 && m.Fuzz == 0 {
			computed, tailCaption = theory.Baseline(m.Load, m.Choices), "Dots are simulated. Lines are the steady state of very many servers."
		}
		const longestLinear = 40 // jobs; beyond it, short tails would be squeezed against the axis
		simulated := sample.Of(jump.AllClasses).Tail()
		addTail(&tails, s.name(sample.Model), simulated, computed)
		tails.X.Log = tails.X.Log || len(simulated) > longestLinear
	}
	figures := htmlpage.Figures{{Chart: bars, Caption: "Error bars are one standard error."}, {Chart: tails, Caption: tailCaption + cut}}
	if len(s.Timelines) > 0 {
		chart := overTime("Average depth over time", first)
		for _, run := range s.Timelines {
			if slices.ContainsFunc(drawn, func(sample jump.Sample) bool { return sample.Model == run.Model }) {
				chart.Series = append(chart.Series, timeSeries(s.name(run.Model), run, run.Average(jump.AllClasses)))
			}
		}
		figures = append(figures, htmlpage.Figure{Chart: chart, Caption: "The first run of each, on the same arrivals." + cut})
	}
	return figures
}
