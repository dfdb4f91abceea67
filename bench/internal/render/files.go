package render

import (
	"path/filepath"

	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/bench/internal/scenario"
	"github.com/dwaylb/dway/internal/outfile"
	"github.com/dwaylb/dway/internal/render/htmlpage"
)

const (
	reportName, markdownName, overviewName = "report.html", "results.md", "no-options.svg"
	// pageTitle is also how the tables of an earlier run are recognised.
	pageTitle = "dway beside its peers"
)

var kinds = map[string]outfile.Kind{
	".html": htmlpage.Report,
	".svg":  htmlpage.Image,
	".md":   outfile.Marked("a page of this benchmark's tables", `^# `+pageTitle+`\s+Measured on `, ""),
}

// Outputs returns every file that [Write] may write for the scenarios.
func Outputs(dir string, scenarios []*scenario.Scenario) []outfile.File {
	files := []outfile.File{output(dir, reportName), output(dir, markdownName), output(dir, overviewName)}
	for _, s := range scenarios {
		v := view{Scenario: s, measured: new(results.Scenario)}
		for _, p := range v.plots() {
			files = append(files, output(dir, v.plotName(p)))
		}
	}
	return files
}

func output(dir, name string) outfile.File {
	return outfile.File{Flag: "--out", Path: filepath.Join(dir, name), Kind: kinds[filepath.Ext(name)]}
}

func (v view) plotName(p plot) string { return v.Name + "-" + p.name + ".svg" }
