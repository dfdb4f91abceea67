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

const (
	// mostListedServers keeps the page light; JSON lists all.
	mostListedServers = 200
	// One row has room for four cards. Six runs have a colour each, and fill three rows of heat maps.
	mostCards, mostDrawn = 4, 6
)

// WriteHTML writes the report. The runs must have been asked for their timelines.
func (c Comparison) WriteHTML(w io.Writer) error {
	page := htmlpage.Page{Title: "dway replay"}
	if verdict := c.verdict(); len(verdict) > 0 {
		page.Intro = append(page.Intro, htmlpage.Lead(verdict[0]))
		if len(verdict) > 1 {
			page.Intro = append(page.Intro, htmlpage.Prose(strings.Join(verdict[1:], " ")))
		}
	}
	page.Intro = append(page.Intro, Warnings(c.Scenario)...)
	if c.Interrupted {
		page.Intro = append(page.Intro, htmlpage.Note("The comparison was interrupted. These are the runs that had finished."))
	}
	about := c.headline()
	if len(c.Outcomes) > 0 {
		page.Intro, page.Sections = append(page.Intro, c.facts()), c.Sections()
	}
	if len(c.Outcomes) > 2 {
		page.Intro = append(page.Intro, htmlpage.Prose(c.selection()))
	} else if len(c.Outcomes) == 1 && c.seeds() == 1 {
		about += " " + c.spreadCaption()
	}
	page.Intro = append(page.Intro, htmlpage.Prose(about))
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

// selection says how the runs are ranked, and which of them the cards and the charts leave out.
func (c Comparison) selection() string {
	text := fmt.Sprintf("Runs rank by the requests that they lose, then by the %s, and then by the mean.", c.goal().name)
	show := func(what string, most int) {
		if len(c.Outcomes) <= most {
			return
		}
		if shown := c.best(most); slices.Equal(shown, c.rank()[:most]) {
			text += fmt.Sprintf(" The %s show the best %d.", what, most)
		} else {
			text += fmt.Sprintf(" The %s show the best %d and %s.", what, most-1, c.label(shown[most-1]))
		}
	}
	show("cards", mostCards)
	show("charts", mostDrawn)
	if len(c.Outcomes) > mostCards {
		text += fmt.Sprintf(" The tables have all %d.", len(c.Outcomes))
	}
	return text
}

// drawn yields the runs that the charts show, with their labels, in the order of the tables.
func (c Comparison) drawn(yield func(string, *whatif.Outcome) bool) {
	best := c.best(mostDrawn)
	for label, o := range c.runs {
		if slices.Contains(best, o) && !yield(label, o) {
			return
		}
	}
}

// facts has a card for each of the best runs. If losses set some of them apart, the cards lead with those.
func (c Comparison) facts() (facts htmlpage.Facts) {
	best, goal := c.best(mostCards), c.goal()
	byLosses := slices.ContainsFunc(best, func(o *whatif.Outcome) bool { return losesMore(o, best[0]) })
	for _, o := range best {
		figure := "unknown"
		if goal.of(o).Positive() {
			figure = extent(goal.of(o), func(s float64) string { return tabular.Float(1000*s, decimalsFor(1000*s, 3)).Text }) + " ms"
		}
		fact := htmlpage.Fact{Value: figure, Label: goal.name + " under " + c.label(o)}
		if byLosses {
			fact = htmlpage.Fact{Value: lostText(o) + " lost", Label: fmt.Sprintf("under %s; %s is %s", c.label(o), goal.name, figure)}
		}
		if c.seeds() > 1 {
			fact.Label += fmt.Sprintf(", on %d seeds", c.seeds())
		}
		if !byLosses && lostShare(o) > 0 {
			fact.Label += ", with " + lostText(o) + " of the requests lost"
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
