package advise

import (
	"io"

	"github.com/dwaylb/dway/internal/output"
	"github.com/dwaylb/dway/internal/replayreport"
	"github.com/dwaylb/dway/internal/report"
	"github.com/dwaylb/dway/internal/whatif"
)

// WriteHTML writes the advice, its evidence, and one run of it beside least_conn.
func (a *Advice) WriteHTML(w io.Writer) error {
	evidence := []report.Block{report.Prose(a.evidence()), report.Table{Table: a.gainTable()}}
	if a.sizing != nil {
		evidence = append(evidence, report.Prose(a.sizeHeading()))
		if table := a.sizeTable(); len(table.Rows) > 0 {
			evidence = append(evidence, report.Table{Table: table})
		}
	}
	evidence = append(evidence,
		report.Table{Caption: "What the search tried", Table: a.triedTable(), Folded: true},
		report.Prose("The sections below show the first of those other seeds."))
	page := report.Page{
		Title: "dway advise",
		Intro: []report.Block{report.Prose(a.Scenario.Headline()), report.Note(a.Verdict())},
		Sections: []report.Section{
			{Title: "Configuration", Blocks: []report.Block{report.Code(a.Caddyfile()), report.List(a.conditions())}},
			{Title: "Evidence", Blocks: evidence},
		},
	}
	comparison := replayreport.Comparison{Scenario: a.Scenario, Outcomes: []whatif.Outcome{a.advised.first}}
	if a.baseline.overloaded == nil {
		comparison.Outcomes = append(comparison.Outcomes, a.baseline.first)
	}
	page.Sections = append(append(page.Sections, comparison.Sections()...), replayreport.Assumptions(a.Scenario))
	return page.WriteHTML(w)
}

func (a *Advice) triedTable() output.Table {
	defaults := a.tried[0]
	goal := gain{name: "p99", class: defaults.goalClass()}
	table := output.Table{Header: []string{"choices", "view", "strategy", "max_in_flight", goal.label() + " ms", "mean ms", "ruled out"}}
	for _, t := range a.tried {
		o := t.options
		row := []output.Cell{
			output.Text(replayreport.FormatChoices(o.Choices)), output.Text(o.View.String()), output.Text(o.Strategy.String()), output.Int(o.MaxInFlight),
			{}, {}, output.Text(t.objection(defaults)),
		}
		if t.overloaded == nil {
			row[4], row[5] = a.milliseconds(t.p99Of(goal.class).average()), a.milliseconds(t.mean.average())
		}
		for i := range row {
			row[i].Marked = sameOptions(o, a.Options)
		}
		table.Add(row...)
	}
	return table
}
