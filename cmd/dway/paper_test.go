package main

import (
	"encoding/csv"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dwaylb/dway/cmd/dway/internal/paper/writeup"
	"github.com/dwaylb/dway/internal/rig/simulation"
)

func TestPaperWritesEveryCellAndFigure(t *testing.T) {
	simulation.Long(t)
	dir := t.TempDir()
	path := filepath.Join(dir, "paper.html")
	rows, err := csv.NewReader(strings.NewReader(succeed(t, "paper --runs 1 --jumps 100000 --format csv", "--html", path, "--figures", dir))).ReadAll()
	if err != nil || len(rows) != 1+400 {
		t.Fatalf("%d rows, error %v", len(rows), err)
	}
	if header := strings.Join(rows[0], ","); !strings.HasPrefix(header, "table,lambda,d,bursts,strategy,class,lag,fuzz,metric,value,paper,stderr,verdict,") {
		t.Errorf("the header is %s", header)
	}
	for _, row := range rows[1:] {
		if (row[4] == "independent") != (row[13] == "total" && row[14] != "") {
			t.Errorf("%v: the Independent cells, and no others, should say that they are total", row)
		}
	}
	const figures = 6 + 4 + 1 + 3 // over time, against lag, independent and tails
	files, _ := filepath.Glob(filepath.Join(dir, "paper-*.svg"))
	content, _ := os.ReadFile(path)
	page := strings.ReplaceAll(string(content), `xmlns="http://www.w3.org/2000/svg"`, "")
	if len(files) != figures || strings.Count(page, "<svg") != figures {
		t.Errorf("%d files and %d charts, want %d", len(files), strings.Count(page, "<svg"), figures)
	}
	for _, file := range files {
		if name := strings.TrimSuffix(strings.TrimPrefix(filepath.Base(file), "paper-"), ".svg"); !slices.Contains(writeup.FigureNames(), name) {
			t.Errorf("%s is written, but was not checked before the run", name)
		}
	}
	if strings.Contains(page, "http:") || strings.Contains(page, "https:") || strings.Contains(page, "src=") {
		t.Error("the page refers to something outside itself")
	}
}

func TestPaperPrintsOnlyTheTableAskedFor(t *testing.T) {
	text := succeed(t, "paper --table baseline --load 0.75 --runs 2 --jumps 100000")
	if !strings.Contains(text, "24.50") || !strings.Contains(text, "Of the 8 cells") || strings.Contains(text, "Bursts") || strings.Contains(text, "136.30") {
		t.Errorf("got:\n%s", text)
	}
	if got := succeed(t, "paper --table recovery --load 0.95 --runs 1 --jumps 100000 --format csv"); !strings.Contains(got, "\n0.95,4,5600,") {
		t.Errorf("got:\n%s", got)
	}
}
