package htmlpage

import (
	"fmt"
	"html"
	"image/color"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Chart is one of [Lines], [Bars] and [HeatMap].
type Chart interface {
	layout() (drawing, error)
}

// drawing is a chart made ready to draw.
type drawing struct {
	title  string
	legend []legendEntry
	plot   *plot.Plot
	height vg.Length // of the plot, without its heading

	xLabel, yLabel string
}

type legendEntry struct {
	name   string
	thumbs []plot.Thumbnailer
}

const (
	// A phone leaves some 358 px for a chart, so 13-point text comes to 11.6 px.
	chartWidth vg.Length = 400
	fontSize   vg.Length = 13
	lineHeight vg.Length = 18
	thumbWidth vg.Length = 26
	margin     vg.Length = 4
)

// WriteSVG writes a chart as a standalone SVG image.
func WriteSVG(w io.Writer, chart Chart) error {
	d, err := chart.layout()
	if err != nil {
		return fmt.Errorf("chart %q: %w", d.title, err)
	}
	// gonum misplaces the label of a log axis, and a level label is easier to read.
	d.xLabel, d.plot.X.Label.Text = d.plot.X.Label.Text, ""
	d.yLabel, d.plot.Y.Label.Text = d.plot.Y.Label.Text, ""
	// The heading's height is known only once it has been laid out.
	height := d.height + d.drawHeading(draw.New(vgsvg.New(chartWidth, chartWidth))) + margin
	svg := vgsvg.New(chartWidth, height)
	canvas := draw.New(svg)
	canvas.SetColor(color.White) // for viewers with a dark theme
	canvas.Fill(canvas.Path())
	area := draw.Crop(canvas, margin, -4*margin, lineHeight+2*margin, -d.drawHeading(canvas))
	d.plot.Draw(area)
	d.drawXLabel(canvas, d.plot.DataCanvas(area))

	var raw strings.Builder
	if _, err := svg.WriteTo(&raw); err != nil {
		return err
	}
	_, err = fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" width="%.0f" height="%.0f" viewBox="0 0 %.0f %.0f" `+
		`role="img" font-family="Liberation Sans,Arial,Helvetica,sans-serif"><title>%s</title>%s`,
		1.2*chartWidth, 1.2*height, chartWidth, height, html.EscapeString(printable(d.title)), compact(raw.String()))
	return err
}

// drawHeading draws the title, the legend and the label of the vertical axis, and
// returns their height. gonum's own legend would cover the data.
func (d drawing) drawHeading(c draw.Canvas) vg.Length {
	at := vg.Point{X: margin, Y: c.Max.Y}
	place := func(width vg.Length) vg.Point {
		if at.X > margin && at.X+width > chartWidth-margin {
			at = vg.Point{X: margin, Y: at.Y - lineHeight}
		}
		at.X += width
		return vg.Point{X: at.X - width, Y: at.Y - lineHeight/2 - margin}
	}
	title := textStyle(fontSize + 2)
	for line := range wrap(d.title, title, chartWidth-2*margin) {
		c.FillText(title, place(chartWidth), line)
	}
	label := textStyle(fontSize)
	for _, entry := range d.legend {
		// Names often differ only at their ends, so a long one is wrapped before it is cut.
		lines := slices.Collect(wrap(shorten(entry.name, label, 2*chartWidth), label, chartWidth-2*thumbWidth))
		width := thumbWidth + 4*margin + label.Width(lines[0])
		if len(lines) > 1 {
			width = chartWidth
		}
		start := place(width)
		box := vg.Rectangle{Min: start.Add(vg.Point{Y: -5}), Max: start.Add(vg.Point{X: thumbWidth, Y: 5})}
		for _, thumb := range entry.thumbs {
			thumb.Thumbnail(&draw.Canvas{Canvas: c.Canvas, Rectangle: box})
		}
		c.FillText(label, start.Add(vg.Point{X: thumbWidth + margin}), lines[0])
		for _, line := range lines[1:] {
			c.FillText(label, place(chartWidth).Add(vg.Point{X: thumbWidth + margin}), line)
		}
	}
	if d.yLabel != "" {
		at.Y -= margin
		c.FillText(labelStyle(), place(chartWidth), shorten(d.yLabel, label, chartWidth-2*margin))
	}
	return c.Max.Y - at.Y + lineHeight + 2*margin
}

// drawXLabel centres the label under the data, as far as the chart's edge allows.
func (d drawing) drawXLabel(c, data draw.Canvas) {
	style := labelStyle()
	style.XAlign = draw.XCenter
	label := shorten(d.xLabel, style, chartWidth-2*margin)
	c.FillText(style, vg.Point{X: min(data.Center().X, chartWidth-margin-style.Width(label)/2), Y: lineHeight/2 + margin}, label)
}

var (
	styledText = regexp.MustCompile(`\s*style="font-family:[^"]*font-size:([\d.]+)px([^"]*)">([^<]*)`)
	pathData   = regexp.MustCompile(`<path d="[^"]*"`)
	fineDigit  = regexp.MustCompile(`(\.\d)\d+([^\de])`)
)

// compact drops gonum's prologue, a font that few readers have, and digits that no screen shows.
func compact(svg string) string {
	_, drawn, _ := strings.Cut(svg, "<g")
	svg = styledText.ReplaceAllStringFunc("<g"+drawn, fitText)
	return pathData.ReplaceAllStringFunc(svg, func(path string) string {
		return fineDigit.ReplaceAllString(path, "$1$2")
	})
}

// fitText holds a label to the width that it was laid out with, whatever font the browser has.
func fitText(element string) string {
	parts := styledText.FindStringSubmatch(element)
	size, rest, label := parts[1], parts[2], parts[3]
	points, _ := strconv.ParseFloat(size, 64)
	// Browsers drop outer and repeated spaces, and would stretch the letters over them.
	shown := strings.Join(strings.Fields(html.UnescapeString(label)), " ")
	width := textStyle(vg.Length(points)).Width(shown)
	return fmt.Sprintf(` textLength="%.1f" lengthAdjust="spacingAndGlyphs" style="font-size:%spx%s">%s`, width, size, rest, label)
}
