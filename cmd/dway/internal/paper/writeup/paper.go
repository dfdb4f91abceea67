package writeup

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dwaylb/dway/cmd/dway/internal/paper/jump"
	"github.com/dwaylb/dway/cmd/dway/internal/paper/study"
	"github.com/dwaylb/dway/internal/render/htmlpage"
)

const interruptedNote = htmlpage.Note("Interrupted: this is only what had finished.")

// PaperPage is the report of a study. Its first section is the summary.
func PaperPage(r *study.Results) htmlpage.Page {
	page := htmlpage.Page{
		Title: "Balanced allocation, rerun through dway",
		Intro: []htmlpage.Block{htmlpage.Prose("The experiments of “Balanced allocation: considerations from large scale service environments”, " +
			"by Amer Diwan, Prabhakar Raghavan and Eli Upfal. Servers are sampled and ranked by the code that serves Caddy."), htmlpage.Prose(modelProse)},
		Sections: []htmlpage.Section{summary(r)},
	}
	if findings := departures(r); len(findings) > 0 {
		page.Sections = append(page.Sections, htmlpage.Section{Title: "Where the text and the tables part", Blocks: []htmlpage.Block{findings}})
	}
	figures := Figures(r)
	for _, part := range []struct {
		table, title, prose string
		tables              []htmlpage.Block
	}{
		{study.Baseline, "Baseline", "Each job goes to the shortest of d queues, out of 1,000.", nil},
		{study.Bursts, "Bursts", "Bursts start at 60%, 70%, 80% and 90% of the run.", nil},
		{study.Recovery, "Recovery", recoveryProse, captioned("Recovery from one burst, in "+runCount(r.Runs), htmlpage.Table{Table: RecoveryTable(r.Recovery)})},
		{study.Priorities, "Priorities", prioritiesProse, nil},
		{study.Noise, "Lag and fuzz", "Lag is the age, in jumps, of the depths that are compared. With fuzz b, a server wins only if it is shorter by more than b.", nil},
		{study.Crossovers, "d against lag", crossoverProse, captioned("Average depth by lag", htmlpage.Table{Table: CrossoverTable(r.Crossovers)})},
		{study.Together, "All together", "Four bursts and three classes under mine_then_total, with and without lag.", nil},
		{study.Theory, "Theory", theoryProse, captioned("Computed figures at load 0.95", htmlpage.Table{Table: TheoryTable(r.Theory), Folded: true})},
	} {
		tables := slices.Concat(part.tables, cellTables(r.Cells(), part.table))
		if len(tables) == 0 {
			continue
		}
		blocks := []htmlpage.Block{htmlpage.Prose(part.prose)}
		var shown htmlpage.Figures
		for _, figure := range figures {
			if figure.Table == part.table {
				shown = append(shown, figure.Figure)
			}
		}
		if len(shown) > 0 {
			blocks = append(blocks, shown)
		}
		page.Sections = append(page.Sections, htmlpage.Section{Title: part.title, Blocks: append(blocks, tables...)})
	}
	return page
}

const (
	modelProse = "There are 1,000 servers, which start empty. Time passes in jumps. With equal chance, a jump is a Poisson number of arrivals " +
		"or the departure of the most urgent job from a random server, so 2,000 jumps are one mean service time. " +
		"Each job goes to the best of d distinct servers, and depth counts the job in service. A cell is one figure in the paper's tables."
	recoveryProse = "The optimal period is what a scheduler that never left a server idle would need to clear a burst. " +
		"A run has recovered once the average depth in a sliding window of 10,000 jumps, after that period, is back at its level before the burst. " +
		"The median time beyond the period is blank if the median run never recovered. " +
		"The other columns count the runs that had recovered in the first window, by the time a second burst would start, and by the end."
	prioritiesProse = "Three equally common classes, of which P0 is served first. The paper's “Independent” columns are compared with total, " +
		"and the strategy that its text defines stands beside them."
	crossoverProse = "A larger d wins with fresh depths and loses with old ones. The crossover is the lag from which it is worse than d = 2. " +
		"Each point is the average over the second half of one run, a sixth of the usual length."
	theoryProse = "The paper's formulas, computed afresh, beside its computed tables and our simulation. " +
		"Classes are simulated under independent as the text defines it, which is what the theorem is about. " +
		"A verdict here is on whether the paper is consistent with itself. Where it is, the formula may still fall short of the simulation, as it does below P0."
)

// captioned returns a table as blocks, of which there are none if it is empty.
func captioned(caption string, table htmlpage.Table) []htmlpage.Block {
	if table.Caption = caption; len(table.Rows) == 0 {
		return nil
	}
	for i, name := range table.Header {
		table.Header[i] = strings.ReplaceAll(name, "_", " ")
	}
	return []htmlpage.Block{table}
}

func cellTables(cells []study.Cell, table string) (blocks []htmlpage.Block) {
	const longestUnfolded = 24 // rows
	for _, load := range []float64{study.MainLoad, study.AppendixLoad} {
		rows := comparison(slices.DeleteFunc(slices.Clone(cells), func(c study.Cell) bool { return c.Table != table || c.Load != load }))
		caption := fmt.Sprintf("Depth in jobs at load %v", load)
		if load == study.AppendixLoad {
			caption += " (the appendix)"
		}
		blocks = append(blocks, captioned(caption, htmlpage.Table{Table: rows, Folded: load == study.AppendixLoad || len(rows.Rows) > longestUnfolded})...)
	}
	return blocks
}

// Caveats says what makes the verdicts of a study with these runs and jumps less than they seem.
func Caveats(runs int, jumps int64) (caveats []string) {
	const fewRuns = 10 // at which chance alone fails 0.7% of cells
	switch {
	case runs == 1:
		caveats = append(caveats, "One run has no spread, so no cell is judged.")
	case runs < fewRuns:
		caveats = append(caveats, fmt.Sprintf("%d runs give a poor estimate of the spread, so some cells will differ by chance.", runs))
	}
	if paper := jump.Paper().Jumps; jumps != paper {
		caveats = append(caveats, sentence("The paper's runs have %d jumps, so its bursts and d = 1 will not match.", paper))
	}
	return caveats
}

func summary(r *study.Results) htmlpage.Section {
	var blocks []htmlpage.Block
	if r.Interrupted {
		blocks = append(blocks, interruptedNote)
	}
	text, tally := sentence("%s of %d jumps, with seed %s.", runCount(r.Runs), r.Jumps, fmt.Sprint(r.Seed)), r.Summary
	var facts htmlpage.Facts
	if tally.Means > 0 {
		share := 100 * float64(tally.Agree) / float64(tally.Means)
		text += fmt.Sprintf(" Of the %d cells that are means of 30 runs in the paper, %d agree (%.1f%%).", tally.Means, tally.Agree, share)
		facts = append(facts, htmlpage.Fact{Value: fmt.Sprintf("%d of %d", tally.Agree, tally.Means), Label: "cells agree with the paper"})
	}
	if tally.SingleRuns > 0 {
		text += fmt.Sprintf(" Of the %d that are single runs, %d are within our spread.", tally.SingleRuns, tally.WithinSpread)
	}
	if herd := averages(r, study.Noise, func(c study.Cell) bool { return c.Lag == study.HerdLag && c.D > 1 }); len(herd) == 3 {
		text += fmt.Sprintf(" The herd: at lag 10,000 the average depth is %.2f, %.2f and %.2f for d = 2, 3 and 4.", herd[0].Value, herd[1].Value, herd[2].Value)
		facts = append(facts, htmlpage.Fact{Value: fmt.Sprintf("%.2f → %.2f", herd[0].Value, herd[2].Value), Label: "average depth from d = 2 to d = 4, at lag 10,000"})
	}
	if len(facts) > 0 {
		blocks = append(blocks, facts)
	}
	blocks = append(blocks, htmlpage.Prose(text))
	if len(r.Cells()) > 0 {
		for _, caveat := range Caveats(r.Runs, r.Jumps) {
			blocks = append(blocks, htmlpage.Note(caveat))
		}
		blocks = append(blocks, htmlpage.Prose(r.Rule))
	}
	missed := misses(r.Cells())
	blocks = append(blocks, captioned("Cells that differ", htmlpage.Table{Table: missed, Folded: len(missed.Rows) > 12})...)
	return htmlpage.Section{Title: "Summary", Blocks: blocks}
}

// averages returns some of a table's averages at the main load, in the order of d.
func averages(r *study.Results, table string, keep func(study.Cell) bool) []study.Cell {
	return slices.DeleteFunc(slices.Clone(r.Cells()), func(c study.Cell) bool {
		return c.Table != table || c.Load != study.MainLoad || c.Metric != study.Avg || !keep(c)
	})
}

// departures lists where the paper is at odds with itself, for the tables that were run.
func departures(r *study.Results) (list htmlpage.List) {
	ran := func(table string) bool {
		return slices.ContainsFunc(r.Cells(), func(c study.Cell) bool { return c.Table == table })
	}
	if p2 := averages(r, study.Priorities, func(c study.Cell) bool { return c.Independent() && *c.Class == 2 && c.D == 2 }); len(p2) == 1 {
		list = append(list, fmt.Sprintf("“Independent”. The text defines it as fewest jobs of the same class, but its columns match fewest jobs in total. "+
			"For the lowest class at d = 2 the paper has %.2f, total gives %.2f, and the strategy as defined %.2f. So the strategy does matter.",
			p2[0].Paper, p2[0].Value, *p2[0].AsDefined))
	}
	if ran(study.Noise) {
		list = append(list, "Lag. The text's example uses a snapshot at least as old as the lag. The tables match the one nearest to it, as used here.",
			"Fuzz. The text does not say how near ties among more than two servers are settled. The tables match a scan in random order, in which a challenger must be shorter by more than the fuzz.")
	}
	if ran(study.Bursts) {
		list = append(list, "Bursts. The text spreads them evenly over the last 40% of the run. The tables match bursts 10% apart, however many there are, and depths recorded just before each burst after the first, "+
			"or at the end if there are fewer than two. The paper does not give these times exactly, and averages at d = 1 and maxima by class depend on them.")
	}
	if slices.ContainsFunc(r.Cells(), study.Cell.SingleRun) {
		list = append(list, "The appendix's maxima for lag and fuzz are whole numbers: single runs, where the text says means of 30.")
	}
	for _, row := range r.Recovery {
		if row.Load == study.MainLoad && row.D == study.MaxChoices {
			list = append(list, fmt.Sprintf("Recovery. The text says that d = 4 recovers within the first window. Here it does in %d of %s.", row.FirstWindow, runCount(r.Runs)))
		}
	}
	if len(r.Theory) > 0 {
		list = append(list, "Theory. The formula for classes contradicts the paper's own simulation at d = 1. Its computed maxima state no threshold. "+
			"Its expected depths with fuzz follow neither the theorem nor the proof, which differ by a power of β. "+
			"And the share of servers with at least 0 jobs is 1: its 1 − λ is the share that is empty.")
	}
	return list
}
