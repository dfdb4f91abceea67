package advise

import (
	"fmt"
	"io"
	"strings"

	"github.com/dwaylb/dway/cmd/dway/internal/comparereport"
	"github.com/dwaylb/dway/internal/render/tabular"
)

const commentWidth = 90

// Write writes the advice in a format. As a table it is a valid Caddyfile: all but
// the block is comments.
func (a *Advice) Write(w io.Writer, format tabular.Format) error {
	if format != tabular.Aligned {
		document := a.document()
		return tabular.Write(w, format, document.table(), document)
	}
	var c comments
	c.paragraph("", a.Verdict())
	c.WriteString("\n" + a.Caddyfile() + "\n")
	if a.log != nil {
		c.paragraph("", a.logSentence())
		c.table(a.logFigures.table())
		c.line("")
	}
	for _, addition := range a.additions {
		c.paragraph("", addition.sentence())
		c.line("")
	}
	c.paragraph("", a.Scenario.Headline()+" "+a.evidence())
	c.table(a.gainTable())
	c.table(a.flowTable())
	for _, d := range a.doubts {
		c.line("")
		c.paragraph("", d.sentence)
		c.table(a.doubtTable(d))
	}
	if a.sizing != nil {
		c.line("")
		c.paragraph("", a.sizeHeading())
		c.table(a.sizeTable())
	}
	c.line("")
	for _, condition := range a.conditions() {
		c.paragraph("- ", condition)
	}
	for _, note := range a.Scenario.Notes {
		if !note.Warning {
			c.paragraph("- ", note.Text)
		}
	}
	_, err := io.WriteString(w, c.String())
	return err
}

// comments builds Caddyfile comments.
type comments struct{ strings.Builder }

func (c *comments) line(text string) {
	// Caddy expands {$NAME} even in a comment, and the value could hold a new line.
	fmt.Fprintln(c, strings.TrimRight("# "+strings.ReplaceAll(text, "{$", "{ $"), " "))
}

func (c *comments) paragraph(bullet, text string) {
	line := bullet
	for word := range strings.FieldsSeq(text) {
		if len(line) > len(bullet) && len(line)+len(word) > commentWidth {
			c.line(line)
			line = strings.Repeat(" ", len(bullet))
		}
		line += word + " "
	}
	c.line(line)
}

func (c *comments) table(table tabular.Table) {
	if len(table.Rows) == 0 {
		return
	}
	var text strings.Builder
	_ = table.WriteAligned(&text) // a Builder cannot fail
	c.line("")
	for line := range strings.Lines(text.String()) {
		c.line("  " + strings.TrimSuffix(line, "\n"))
	}
}

func (a *Advice) milliseconds(s float64) tabular.Cell {
	return comparereport.MillisecondsCell(comparereport.Seconds(s), a.Scenario)
}

func number(text string) tabular.Cell { return tabular.Cell{Text: text, Numeric: true} }

func (a *Advice) gainTable() tabular.Table {
	table := tabular.Table{Header: []string{"latency in ms", "least_conn", "dway", "gain", intervalName}}
	for _, g := range a.gains() {
		table.Add(tabular.Text(g.label()), a.milliseconds(g.baseline), a.milliseconds(g.advised),
			number(percent(g.share)), number(percent(g.low)+" to "+percent(g.high)))
	}
	if len(table.Rows) > 0 {
		table.Add(tabular.Text("requests lost"), number(finePercent(a.baseline.lostShare())), number(finePercent(a.advised.lostShare())))
	}
	return table
}

func (a *Advice) sizeTable() tabular.Table {
	table := tabular.Table{Header: []string{"policy", "servers", "p99 ms"}}
	for _, s := range a.sizing.sizes {
		if label := tabular.Text(policyLabel(s.policy)); s.servers > 0 {
			table.Add(label, tabular.Int(s.servers), a.milliseconds(s.p99))
		} else if a.sizing.floor <= a.TargetP99.Seconds() {
			table.Add(label, number(fmt.Sprint("over ", a.sizing.most)))
		}
	}
	return table
}
