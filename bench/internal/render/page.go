// Package render turns the comparison's results into tables and plots.
package render

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/bench/internal/scenario"
	"github.com/dwaylb/dway/internal/render/htmlpage"
	"github.com/dwaylb/dway/internal/render/tabular"
)

// view is a scenario and what was measured in it.
type view struct {
	*scenario.Scenario
	measured *results.Scenario
	// names are the contestants that have run, in the scenario's order.
	names []string
}

func views(file *results.File, scenarios []*scenario.Scenario) (all []view) {
	for _, s := range scenarios {
		v := view{Scenario: s, measured: file.Find(s.Name)}
		if v.measured == nil {
			continue
		}
		for _, c := range s.Contestants {
			if len(v.measured.Sample(c.Name, results.Requests)) > 0 {
				v.names = append(v.names, c.Name)
			}
		}
		all = append(all, v)
	}
	return all
}

// Write puts results.md, report.html and an SVG file for each plot in the directory,
// and returns the table of targets.
func Write(dir string, file *results.File, scenarios []*scenario.Scenario) (tabular.Table, error) {
	all := views(file, scenarios)
	targets := targetTable(all)
	page := htmlpage.Page{Title: pageTitle, Intro: []htmlpage.Block{
		htmlpage.Prose("Measured on " + file.Machine + ", with " + programs(file) + "."),
		htmlpage.Prose("Each figure is the mean of the repeats, with the least and the greatest in brackets. " +
			"Latency counts from when a request was due, over the requests that succeeded. " +
			"The best peer is chosen for each figure anew."),
		htmlpage.Table{Caption: "Targets", Table: targets},
	}}
	files := map[string]func(io.Writer) error{}
	images := map[string][]string{}
	if chart, ok := overview(all); ok {
		const title = "With no options"
		files[overviewName] = func(w io.Writer) error { return htmlpage.WriteSVG(w, chart) }
		images[title] = []string{fmt.Sprintf("![%s](%s)", chart.Title, overviewName)}
		page.Sections = append(page.Sections, htmlpage.Section{Title: title, Blocks: []htmlpage.Block{htmlpage.Figures{{Chart: chart}}}})
	}
	for _, v := range all {
		var figures htmlpage.Figures
		for _, p := range v.plots() {
			name := v.plotName(p)
			files[name] = func(w io.Writer) error { return htmlpage.WriteSVG(w, p.chart) }
			images[v.Title] = append(images[v.Title], fmt.Sprintf("![%s](%s)", p.title, name))
			figures = append(figures, htmlpage.Figure{Chart: p.chart})
		}
		blocks := []htmlpage.Block{htmlpage.Prose(v.measured.Conditions), htmlpage.Table{Caption: "Results", Table: v.table(v.Columns)}, figures}
		if !v.Closed() {
			health := []results.Metric{
				results.MachineBusy, results.OwnBusy, results.LateMean, results.LateP99,
				results.WaitEach, results.WaitShare, results.ProxyCPU, results.TestbedCPU,
			}
			blocks = append(blocks, htmlpage.Table{Caption: "Load on the machine", Table: v.table(health), Folded: true})
		}
		page.Sections = append(page.Sections, htmlpage.Section{Title: v.Title, Blocks: blocks})
	}
	files[reportName] = page.WriteHTML
	files[markdownName] = func(w io.Writer) error { return writeMarkdown(w, page, images) }
	for name, write := range files {
		if err := output(dir, name).Write(write); err != nil {
			return targets, err
		}
	}
	return targets, nil
}

func programs(file *results.File) string {
	var names []string
	for _, s := range file.Scenarios {
		for _, run := range s.Runs {
			names = append(names, run.Program)
		}
	}
	slices.Sort(names)
	return strings.Join(slices.Compact(names), ", ")
}
