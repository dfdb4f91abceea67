package comparereport

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/htmlpage"
	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/replay"
)

// mostListedServers keeps the page light; JSON lists all.
const mostListedServers = 200

// WriteHTML writes the report. The runs must have been asked for their timelines.
func (c Comparison) WriteHTML(w io.Writer) error {
	page := htmlpage.Page{Title: "dway replay", Intro: append([]htmlpage.Block{htmlpage.Prose(c.headline())}, Warnings(c.Scenario)...)}
	if c.Interrupted {
		page.Intro = append(page.Intro, htmlpage.Note("The comparison was interrupted. These are the runs that had finished."))
	}
	if len(c.Outcomes) > 0 {
		page.Intro = append(page.Intro, c.facts())
		if findings := c.findings(); len(findings) > 0 {
			page.Intro = append(page.Intro, htmlpage.Prose(strings.Join(findings, " ")))
		} else if c.seeds() == 1 {
			page.Intro = append(page.Intro, htmlpage.Prose(c.spreadCaption()))
		}
		page.Sections = c.Sections()
	}
	page.Sections = append(page.Sections, Assumptions(c.Scenario))
	return page.WriteHTML(w)
}

// Sections draw the runs, of which there must be one at least.
func (c Comparison) Sections() []htmlpage.Section {
	charts := htmlpage.Figures{c.arrivals(), c.depths()}
	if slices.ContainsFunc(c.Outcomes, func(o whatif.Outcome) bool { return o.Queued.Max > 0 }) {
		charts = append(charts, c.queues())
	}
	overTime := htmlpage.Section{Title: "Over time", Blocks: []htmlpage.Block{charts}}
	if table := c.recoveries(); len(table.Rows) > 0 {
		overTime.Blocks = append(overTime.Blocks,
			htmlpage.Table{Caption: "Recovery: from a burst's end until no more requests wait than in the calm before", Table: table})
	}
	latency := htmlpage.Section{Title: "Latency", Blocks: []htmlpage.Block{
		htmlpage.Figures{c.tails(), c.percentiles()},
		htmlpage.Table{Caption: "Latency in milliseconds, and depth at a server", Table: c.summary()},
	}}
	for _, kind := range []string{"route", "tenant"} {
		if table := c.flows(kind); len(table.Rows) > 0 {
			latency.Blocks = append(latency.Blocks, htmlpage.Table{Caption: "Latency in milliseconds, by " + kind, Table: table})
		}
	}
	if table := c.spreads(); len(table.Rows) > 0 {
		latency.Blocks = append(latency.Blocks, htmlpage.Prose(c.spreadCaption()), htmlpage.Table{Table: table})
	}
	return []htmlpage.Section{
		overTime,
		latency,
		{Title: "Servers", Blocks: []htmlpage.Block{c.heatMaps(), c.servers()}},
	}
}

// Warnings returns what the reader should check before believing the figures. They belong at the top.
func Warnings(s *whatif.Scenario) (blocks []htmlpage.Block) {
	for _, note := range s.Notes {
		if note.Warning {
			blocks = append(blocks, htmlpage.Note(note.Text))
		}
	}
	return blocks
}

// Assumptions says how the traffic was made, and what the model leaves out.
func Assumptions(s *whatif.Scenario) htmlpage.Section {
	var list htmlpage.List
	addIf := func(holds bool, text string) {
		if holds {
			list = append(list, text)
		}
	}
	for _, note := range s.Notes {
		addIf(!note.Warning, note.Text)
	}
	addIf(s.Network == replay.Network{}, "The network and the proxies take no time. --round-trip and --hand-over give them some.")
	addIf(!s.Pool.Sharing, "A server's workers do not slow one another.")
	addIf(s.Retries == 0, "No request is retried.")
	list = append(list,
		"Latency is from arrival to answer, of the requests that were served. Depth counts the requests at a server, waiting or in service.",
		fmt.Sprintf("Every policy sees the same arrivals and service times. The seed is %d.", s.Seed))
	return htmlpage.Section{Title: "Assumptions", Blocks: []htmlpage.Block{list}}
}

// facts gives p99 for the first few runs.
func (c Comparison) facts() (facts htmlpage.Facts) {
	const most = 4
	for label, o := range c.runs {
		if len(facts) == most {
			break
		}
		fact := htmlpage.Fact{Value: MillisecondsCell(o.Latency.Quantile(0.99), c.Scenario).Text + " ms", Label: "p99 under " + label}
		if o.Spread.P99.Positive() {
			fact.Value = c.extent(o.Spread.P99) + " ms"
			fact.Label += fmt.Sprintf(", on %d seeds", c.seeds())
		}
		if o.Latency.Count() == 0 {
			fact.Value = "none served"
		} else if o.Lost() > 0 {
			fact.Label += fmt.Sprintf(", with %.2g%% of requests lost", 100*float64(o.Lost())/float64(o.Requests))
		}
		facts = append(facts, fact)
	}
	return facts
}

func (c Comparison) servers() htmlpage.Table {
	table := htmlpage.Table{Caption: "Requests sent to each server", Folded: true, Table: tabular.Table{Header: []string{"server"}}}
	anyErrors := slices.ContainsFunc(c.Outcomes, func(o whatif.Outcome) bool {
		return slices.ContainsFunc(o.Servers, func(s replay.ServerStats) bool { return s.Errors > 0 })
	})
	for label := range c.runs {
		if table.Header = append(table.Header, label); anyErrors {
			table.Header = append(table.Header, "failed")
		}
	}
	if c.Scenario.Servers > mostListedServers {
		table.Caption = fmt.Sprintf("Requests sent to the first %d servers", mostListedServers)
	}
	for i := range min(c.Scenario.Servers, mostListedServers) {
		row := []tabular.Cell{tabular.Int(i + 1)}
		for _, o := range c.runs {
			if row = append(row, tabular.Int(o.Servers[i].Requests)); anyErrors {
				row = append(row, tabular.Int(o.Servers[i].Errors))
			}
		}
		table.Add(row...)
	}
	return table
}
