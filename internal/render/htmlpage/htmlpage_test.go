package htmlpage_test

import (
	"encoding/xml"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/render/htmlpage"
	"github.com/dwaylb/dway/internal/render/tabular"
)

func Example() {
	chart := htmlpage.Lines{
		Title:  "Depth falls with d",
		X:      htmlpage.Axis{Label: "d (servers sampled)"},
		Y:      htmlpage.Axis{Label: "average depth (jobs)", Log: true},
		Series: []htmlpage.Series{{Points: []htmlpage.Point{{X: 1, Y: 19}, {X: 2, Y: 3.2}, {X: 4, Y: 2.1}}}},
	}
	page := htmlpage.Page{Title: "Choices", Intro: []htmlpage.Block{htmlpage.Figures{{Chart: chart}}}}
	var html strings.Builder
	err := page.WriteHTML(&html)
	fmt.Println(strings.Count(html.String(), "<svg"), err)
	// Output: 1 <nil>
}

// charts returns one chart of each kind, with name wherever text goes.
func charts(name string, log bool, values ...float64) []htmlpage.Chart {
	axis := htmlpage.Axis{Label: name, Log: log}
	var points []htmlpage.Point
	var names []string
	for _, v := range values {
		points, names = append(points, htmlpage.Point{X: v, Y: v, Err: 2 * v}), append(names, name)
	}
	return []htmlpage.Chart{
		htmlpage.Lines{Title: name, X: axis, Y: axis, Bands: []htmlpage.Band{{Name: name, From: 1, To: 2}},
			Series: []htmlpage.Series{{Name: name, Points: points, Style: htmlpage.LineAndDots}, {Points: points, Style: htmlpage.Steps}}},
		htmlpage.Bars{Title: name, Axis: axis, Categories: names, Groups: []htmlpage.Group{{Name: name, Values: values, Errs: values}}},
		htmlpage.HeatMap{Title: name, XLabel: name, Columns: names, Rows: []string{name}, Values: [][]float64{values}, Log: log},
	}
}

// labels returns a chart's text, and fails if the chart is not well-formed.
func labels(t *testing.T, chart htmlpage.Chart) []string {
	t.Helper()
	var svg strings.Builder
	if err := htmlpage.WriteSVG(&svg, chart); err != nil {
		t.Fatal(err)
	}
	var parsed struct {
		Text []string `xml:"g>text"`
	}
	if err := xml.Unmarshal([]byte(svg.String()), &parsed); err != nil {
		t.Fatalf("%T: %v", chart, err)
	}
	if strings.Contains(svg.String(), "NaN") || strings.Contains(svg.String(), "Inf") {
		t.Errorf("%+v has a point that is not a number", chart)
	}
	return parsed.Text
}

func TestAwkwardDataIsDrawn(t *testing.T) {
	for _, values := range [][]float64{nil, {0}, {5}, {3, 3}, {-1, 0, 1}, {math.NaN(), math.Inf(1), 2}, {1e-9, 1e12}} {
		for _, chart := range slices.Concat(charts("a <b>\x00", false, values...), charts("a <b>\x00", true, values...)) {
			if got := labels(t, chart); !slices.Contains(got, "a <b> ") {
				t.Errorf("%T of %v has labels %q", chart, values, got)
			}
		}
	}
}

func TestTicksAreRound(t *testing.T) {
	for want, axis := range map[string]htmlpage.Axis{
		"0 0.1 0.2 0.3 0.4 0.5":   {Max: 0.5},
		"2 5 10 20":               {Log: true, Min: 1.5, Max: 40},
		"0.0001 0.001 0.01 0.1 1": {Log: true, Min: 1e-4, Max: 1},
	} {
		if got := strings.Join(labels(t, htmlpage.Lines{X: axis}), " "); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q in it", got, want)
		}
	}
}

func TestEveryLabelKeepsItsWidthInAnyFont(t *testing.T) {
	for _, chart := range charts("a & b", false, 1, 2) {
		var svg strings.Builder
		if err := htmlpage.WriteSVG(&svg, chart); err != nil {
			t.Fatal(err)
		}
		if texts, fitted := strings.Count(svg.String(), "<text "), strings.Count(svg.String(), " textLength="); texts == 0 || fitted != texts {
			t.Errorf("%T: %d of %d labels have a width", chart, fitted, texts)
		}
	}
}

func TestSpacesDoNotStretchALabel(t *testing.T) {
	var svg strings.Builder
	chart := htmlpage.HeatMap{Columns: []string{"a b", " a   b "}, Rows: []string{"row"}, XLabel: "a b", Values: [][]float64{{1, 2}}}
	if err := htmlpage.WriteSVG(&svg, chart); err != nil {
		t.Fatal(err)
	}
	labels := regexp.MustCompile(`textLength="([\d.]+)"[^>]*font-size:([\d.]+)px[^>]*> *a +b *<`).FindAllStringSubmatch(svg.String(), -1)
	if len(labels) != 3 {
		t.Fatalf("found %d labels, want 3:\n%s", len(labels), svg.String())
	}
	for _, label := range labels {
		width, _ := strconv.ParseFloat(label[1], 64)
		size, _ := strconv.ParseFloat(label[2], 64)
		if ems := width / size; math.Abs(ems-1.39) > 0.02 { // 0.556 for each letter, and 0.278 for the space
			t.Errorf("%s is %.2f em wide, want 1.39", label[0], ems)
		}
	}
}

func TestTextStaysText(t *testing.T) {
	const text = `"><script src=x>`
	table := tabular.Table{Header: []string{text}, Rows: [][]tabular.Cell{{{Text: text, Marked: true}}}}
	blocks := []htmlpage.Block{
		htmlpage.Prose(text), htmlpage.Note(text), htmlpage.Code(text), htmlpage.List{text}, htmlpage.Facts{{text, text}},
		htmlpage.Table{Caption: text, Table: table}, htmlpage.Table{Caption: text, Table: table, Folded: true},
	}
	for _, chart := range charts(text, false, 1, 2) {
		blocks = append(blocks, htmlpage.Figures{{Chart: chart, Caption: text}})
	}
	var html strings.Builder
	if err := (htmlpage.Page{Title: text, Sections: []htmlpage.Section{{Title: text, Blocks: blocks}}}).WriteHTML(&html); err != nil {
		t.Fatal(err)
	}
	if page := html.String(); strings.Contains(page, "<script") || strings.Count(page, "&lt;script") < 25 || strings.Count(page, "<svg") != 3 {
		t.Errorf("text was lost or became markup:\n%s", page)
	}
}

func TestEachNameHasItsOwnColourAndIsShownWhole(t *testing.T) {
	const shared, kindsOfBand = "dway choices=auto view=aged max_in_flight=1 latency=off slow_start=10s fuzz=", 9
	var chart htmlpage.Lines
	for i := range htmlpage.Colors {
		chart.Series = append(chart.Series, htmlpage.Series{Name: fmt.Sprint(shared, i), Style: htmlpage.Steps, Points: []htmlpage.Point{{X: 0, Y: 1}, {X: 9, Y: 2}}})
	}
	draw := func(attribute string) (svg string, colours int) {
		var text strings.Builder
		if err := htmlpage.WriteSVG(&text, chart); err != nil {
			t.Fatal(err)
		}
		found := regexp.MustCompile(attribute).FindAllString(text.String(), -1)
		return text.String(), len(slices.Compact(slices.Sorted(slices.Values(found))))
	}
	svg, strokes := draw(`stroke:#\w+;stroke-width:1\.6`)
	if strokes != htmlpage.Colors || strings.Count(svg, "fuzz=") != htmlpage.Colors || strings.Contains(svg, "…") {
		t.Errorf("%d colours in %s", strokes, svg)
	}
	_, before := draw(`fill:#\w+`)
	for i := range kindsOfBand {
		chart.Bands = append(chart.Bands, htmlpage.Band{Name: fmt.Sprint("band ", i), From: float64(i), To: float64(i + 1)})
	}
	if _, after := draw(`fill:#\w+`); after-before != kindsOfBand {
		t.Errorf("%d kinds of band have %d shades", kindsOfBand, after-before)
	}
}
