package htmlpage

import (
	"image/color"
	"iter"
	"math"
	"strings"
	"unicode"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Colors is how many series or groups a chart can have before a colour repeats.
const Colors = 8

var (
	// Okabe and Ito's colours, with a brown in place of their yellow, which is faint on white.
	colors = [Colors]color.Color{rgb(0x0072b2), rgb(0xd55e00), rgb(0x009e73), rgb(0x222222), rgb(0xcc79a7), rgb(0xe69f00), rgb(0x56b4e9), rgb(0x7a4a12)}
	// Dashes and glyphs tell series apart without colour.
	dashes = [][]vg.Length{nil, {7, 3}, {2, 2}, {8, 2, 2, 2}, {4, 4}}
	glyphs = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, boldRing{}, draw.SquareGlyph{}, draw.TriangleGlyph{}}
	// A replay can have nine kinds of band: bursts, and eight kinds of fault.
	shades = []color.Color{
		rgb(0xebc3dc), rgb(0xe6e6e6), rgb(0xcfe8f7), rgb(0xfbeeb0), rgb(0xcdebc5), rgb(0xfbd3b0), rgb(0xd2ccf2), rgb(0xb4e3dc), rgb(0xd9c9ad),
	}

	ink      = rgb(0x1b1f24)
	axisLine = draw.LineStyle{Color: rgb(0x6e7781), Width: 0.7}
	gridLine = draw.LineStyle{Color: rgb(0xd8dde3), Width: 0.5}
)

func rgb(hex uint32) color.RGBA {
	return color.RGBA{R: uint8(hex >> 16), G: uint8(hex >> 8), B: uint8(hex), A: 0xff}
}

func lineStyle(look int) draw.LineStyle {
	return draw.LineStyle{Color: colors[look%len(colors)], Width: 1.6, Dashes: dashes[look%len(dashes)]}
}

func glyphStyle(look int) draw.GlyphStyle {
	return draw.GlyphStyle{Color: colors[look%len(colors)], Radius: 3, Shape: glyphs[look%len(glyphs)]}
}

func textStyle(size vg.Length) text.Style {
	return text.Style{
		Color:   ink,
		Font:    font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		YAlign:  text.YCenter,
		Handler: plot.DefaultTextHandler,
	}
}

func labelStyle() text.Style {
	style := textStyle(fontSize)
	style.Color = rgb(0x555d66)
	return style
}

// boldRing is a glyph that shows over lines, which gonum's hairline ring does not.
type boldRing struct{}

func (boldRing) DrawGlyph(c *draw.Canvas, style draw.GlyphStyle, at vg.Point) {
	var circle vg.Path
	circle.Move(at.Add(vg.Point{X: style.Radius}))
	circle.Arc(at, style.Radius, 0, 2*math.Pi)
	c.SetLineStyle(draw.LineStyle{Color: style.Color, Width: 1.4})
	c.Stroke(circle)
}

// newPlot returns an empty plot in the report's style.
func newPlot(xLabel, yLabel string) *plot.Plot {
	p := plot.New()
	p.BackgroundColor = nil
	p.X.Label.Text, p.Y.Label.Text = printable(xLabel), printable(yLabel)
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Tick.Label.Font, axis.Tick.Label.Color = textStyle(fontSize-1).Font, ink
		axis.LineStyle, axis.Tick.LineStyle = axisLine, axisLine
		axis.Tick.Length, axis.Padding = margin, 0
	}
	return p
}

// printable replaces the characters that XML cannot hold.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r == 0xfffe || r == 0xffff {
			return ' '
		}
		return r
	}, s)
}

// shorten cuts s to width, with an ellipsis.
func shorten(s string, style text.Style, width vg.Length) string {
	const longest = 120 // more than fit across a chart
	runes := []rune(printable(s))
	if len(runes) <= longest && style.Width(string(runes)) <= width {
		return string(runes)
	}
	runes = runes[:min(len(runes), longest)]
	for len(runes) > 0 && style.Width(string(runes)+"…") > width {
		runes = runes[:len(runes)-1]
	}
	return string(runes) + "…"
}

// wrap breaks s between words into lines that fit width.
func wrap(s string, style text.Style, width vg.Length) iter.Seq[string] {
	return func(yield func(string) bool) {
		line := ""
		for word := range strings.FieldsSeq(s) {
			if line != "" && style.Width(line+" "+word) > width {
				if !yield(shorten(line, style, width)) {
					return
				}
				line = ""
			}
			line = strings.TrimSpace(line + " " + word)
		}
		yield(shorten(line, style, width))
	}
}
