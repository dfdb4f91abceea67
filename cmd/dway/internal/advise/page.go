package advise

import (
	"io"
	"slices"

	"github.com/dwaylb/dway/cmd/dway/internal/comparereport"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/htmlpage"
	"github.com/dwaylb/dway/internal/render/tabular"
)

// WriteHTML writes the advice, its evidence, and one run of it beside least_conn.
func (a *Advice) WriteHTML(w io.Writer) error {
	var evidence []htmlpage.Block
	if a.log != nil {
		evidence = append(evidence, htmlpage.Prose(a.logSentence()), htmlpage.Table{Table: a.logFigures.table()})
	}
	evidence = append(evidence, htmlpage.Prose(a.evidence()), htmlpage.Table{Table: a.gainTable()})
	if table := a.flowTable(); len(table.Rows) > 0 {
		evidence = append(evidence, htmlpage.Prose("These are the same figures for each route or tenant."), htmlpage.Table{Table: table})
	}
	for _, d := range a.doubts {
		evidence = append(evidence, htmlpage.Prose(d.sentence), htmlpage.Table{Table: a.doubtTable(d)})
	}
	if a.sizing != nil {
		evidence = append(evidence, htmlpage.Prose(a.sizeHeading()))
		if table := a.sizeTable(); len(table.Rows) > 0 {
			evidence = append(evidence, htmlpage.Table{Table: table})
		}
	}
	evidence = append(evidence,
		htmlpage.Table{Caption: "What the search tried", Table: a.triedTable(), Folded: true},
		htmlpage.Prose("The sections below show one run of the advised block, beside one of least_conn."))
	configuration := []htmlpage.Block{htmlpage.Code(a.Caddyfile()), htmlpage.List(a.conditions())}
	for _, addition := range a.additions {
		configuration = append(configuration, htmlpage.Prose(addition.sentence()))
	}
	page := htmlpage.Page{
		Title: "dway advise",
		Intro: slices.Concat([]htmlpage.Block{htmlpage.Lead(a.Verdict())}, comparereport.Warnings(a.Scenario), []htmlpage.Block{htmlpage.Prose(a.Scenario.Headline())}),
		Sections: []htmlpage.Section{
			{Title: "Configuration", Blocks: configuration},
			{Title: "Evidence", Blocks: evidence},
		},
	}
	comparison := comparereport.Comparison{Scenario: a.Scenario, Outcomes: []whatif.Outcome{a.advised.first}}
	if a.baseline.overloaded == nil {
		comparison.Outcomes = append(comparison.Outcomes, a.baseline.first)
	}
	page.Sections = append(append(page.Sections, comparison.Sections()...), comparereport.Assumptions(a.Scenario))
	return page.WriteHTML(w)
}

func (a *Advice) triedTable() tabular.Table {
	defaults := a.tried[0]
	goal := gain{name: "p99", class: defaults.goalClass()}
	var searched []string
	for _, d := range dimensions {
		searched = append(searched, d.option)
	}
	if slices.ContainsFunc(a.tried, func(t *trial) bool { return isFair(t.options) }) {
		searched = append(searched, "fair")
	}
	table := tabular.Table{Header: slices.Concat(searched, []string{goal.label() + " ms", "mean ms", "ruled out"})}
	advised := comparereport.OptionsDocument(a.settings(a.Options)).Cells(searched)
	for _, t := range a.tried {
		row := comparereport.OptionsDocument(a.settings(t.options)).Cells(searched)
		chosen := slices.Equal(row, advised)
		var p99, mean tabular.Cell
		if t.overloaded == nil {
			p99, mean = a.milliseconds(t.p99Of(goal.class).Average()), a.milliseconds(t.mean.Average())
		}
		row = append(row, p99, mean, tabular.Text(t.objection(defaults)))
		for i := range row {
			row[i].Marked = chosen
		}
		table.Add(row...)
	}
	return table
}
