package logformat

import (
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/dwaylb/dway/replay/trace/internal/source"
)

// maxTitleLines is how far down a header is looked for.
const maxTitleLines = 50

// Table describes a CSV or TSV file.
type Table struct {
	// HeaderLine is the line of the header, below any title. It is 0 if there is none.
	HeaderLine int64

	tabular
	delimiter rune
}

// NewReader returns a reader of the table's rows.
func (t *Table) NewReader(r io.Reader) *csv.Reader { return newCSVReader(r, t.delimiter) }

func newCSVReader(r io.Reader, delimiter rune) *csv.Reader {
	reader := csv.NewReader(r)
	reader.Comma, reader.FieldsPerRecord, reader.LazyQuotes = delimiter, -1, true
	reader.TrimLeadingSpace = delimiter != '\t'
	return reader
}

func splitRow(line string, delimiter rune) []string {
	row, _ := newCSVReader(strings.NewReader(line), delimiter).Read()
	for i := range row {
		row[i] = source.Trim(row[i])
	}
	return row
}

// cell returns the cell with an index, or "" if the row has none.
func cell(row []string, i int) string {
	if i < 0 || i >= len(row) {
		return ""
	}
	return row[i]
}

// Width returns the number of cells up to the last one that is not empty.
func Width(row []string) int {
	n := len(row)
	for n > 0 && source.Trim(row[n-1]) == "" {
		n--
	}
	return n
}

// Row reads a row into r, which must be zero.
func (l *Layout) Row(row []string, r *Record) error {
	t := l.Table
	var c cells
	if !t.extract(row, &c) {
		return ErrCells
	}
	if t.HeaderLine > 0 && c[roleTime] == t.name(roleTime) {
		return ErrHeader
	}
	r.Partial = len(row) < Width(t.names) && (t.HeaderLine > 0 || t.profile.row == nil)
	if err := t.fill(&c, r); err != nil {
		return err
	}
	return l.convert(r)
}

// HoldsRow reports whether the first line of text is a row of the table. Within a
// cell, that is the sign of a stray quote.
func (t *Table) HoldsRow(text string) bool {
	line, _, _ := strings.Cut(text, "\n")
	row := splitRow(line, t.delimiter)
	return len(row) >= Width(t.names) && t.Row(row, &Record{}) == nil
}

// extract reports whether the row fits the header. A row with a cell too many has
// been split in the wrong place, as at a decimal comma.
func (t *Table) extract(row []string, c *cells) bool {
	for r, i := range t.index {
		if 0 <= i && i < len(row) {
			c[r] = strings.TrimPrefix(source.Trim(row[i]), "'") // a spreadsheet's mark for text
		}
	}
	return t.index[roleTime] < len(row) && (t.HeaderLine == 0 || Width(row) <= len(t.names))
}

func detectTable(lines []Line, l *Layout) error {
	delimiters := []rune{',', ';', '\t', '|'}
	if l.hints.Format == "tsv" {
		delimiters = []rune{'\t'}
	}
	// The header is the line that names the most columns that we know.
	var best *Table
	var bestErr error
	var below []Line
	score := 0
	for i, line := range lines[:min(len(lines), maxTitleLines)] {
		for _, delimiter := range delimiters {
			names := splitRow(strings.TrimPrefix(line.Text, "#"), delimiter)
			if !looksLikeHeader(names) {
				continue
			}
			found, err := findColumns(names, &l.hints)
			if isInteger(l.hints.Time) && (!found.has(roleTime) || strings.ContainsAny(found.name(roleTime), "0123456789")) {
				continue // a row, of a table with no header
			}
			fits := i+1 < len(lines) && len(splitRow(lines[i+1].Text, delimiter)) == len(names)
			points := 4 * maxFields * found.found()
			if fits && len(names) > 1 {
				points += 2*maxFields + Width(names)
			}
			if points > score {
				best, bestErr = &Table{line.Number, tabular{Layout: l, columns: found}, delimiter}, err
				below, score = lines[i+1:], points
			}
		}
	}
	if names, delimiter := knownHeader(lines[0].Text); names != nil && !isInteger(l.hints.Time) {
		best, below = &Table{tabular: tabular{Layout: l}, delimiter: delimiter}, lines
		best.columns, bestErr = findColumns(names, &l.hints)
	}
	if best == nil && isInteger(l.hints.Time) {
		below = lines
		best, bestErr = headerless(lines[0].Text, delimiters, l)
	}
	if best == nil {
		return ErrUnknown
	}
	g := gridOf(below, func(line Line, column int) string { return cell(splitRow(line.Text, best.delimiter), column) })
	if err := best.confirm(bestErr, &l.hints, g); err != nil {
		return err
	}
	if len(below) == 0 {
		return ErrNoRows
	}
	sample := make([]cells, 0, len(below))
	for _, line := range below {
		var c cells
		if best.extract(splitRow(line.Text, best.delimiter), &c) {
			sample = append(sample, c)
		}
	}
	if len(sample) == 0 {
		return errors.New("has rows with more or fewer fields than its header; if its numbers have decimal commas, quote them or separate the fields with semicolons")
	}
	if l.Name, l.Table = "csv", best; best.delimiter == '\t' {
		l.Name = "tsv"
	}
	return best.tune(sample, g.first, best.delimiter)
}

func looksLikeHeader(names []string) bool {
	const longestName = 100
	return 0 < Width(names) && len(names) <= maxFields && !slices.ContainsFunc(names, func(name string) bool {
		return len(name) > longestName || name != "" && strings.Trim(name, "0123456789.,:-+/ TZ") == "" && name != "T"
	})
}

// headerless names a table's columns by their positions.
func headerless(first string, delimiters []rune, l *Layout) (*Table, error) {
	t := &Table{tabular: tabular{Layout: l}, delimiter: delimiters[0]}
	for _, delimiter := range delimiters {
		if len(splitRow(first, delimiter)) > 1 {
			t.delimiter = delimiter // the later ones are less likely to stand within a value
		}
	}
	names := splitRow(first, t.delimiter)
	for i := range names {
		names[i] = strconv.Itoa(i + 1)
	}
	var err error
	t.columns, err = findColumns(names, &l.hints)
	return t, err
}
