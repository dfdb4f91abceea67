package logformat

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/source"
)

// ErrNoRows means that a file names its columns, and then ends.
var ErrNoRows = errors.New("has a header and no rows")

// w3c reads the W3C's extended log format and its relatives, such as the logs of IIS,
// CloudFront and Zeek. A #Fields line names the columns of the rows below it.
type w3c struct {
	tabular
	commas bool
}

// directive returns the value of a line such as "#Software: IIS", if it has that name.
func directive(line, name string) (value string, ok bool) {
	if len(line) <= len(name)+1 || line[0] != '#' || !strings.EqualFold(line[1:len(name)+1], name) {
		return "", false
	}
	value = line[len(name)+1:]
	return source.Trim(strings.TrimPrefix(value, ":")), value[0] == ':' || isSpace(value[0])
}

// FieldsLine returns the list of names, if line is a #Fields line.
func FieldsLine(line string) (names string, ok bool) { return directive(source.Trim(line), "Fields") }

// detectW3C reads the rows below the first #Fields line that has any. It returns
// ErrUnknown if there is no such line among the first few.
func detectW3C(lines []Line, l *Layout) error {
	var rows []string
	local := false
	for i, line := range lines {
		names, isFields := FieldsLine(line.Text)
		if isFields && len(rows) > 0 && names != l.Fields || l.Fields == "" && i > maxTitleLines {
			break
		}
		if software, ok := directive(line.Text, "Software"); ok && len(rows) == 0 {
			l.hints.software = programName(software)
		}
		_, offset := directive(line.Text, "GMT-Offset")
		if local = local || offset; isFields {
			l.Fields = names
		} else if l.Fields != "" && !strings.HasPrefix(line.Text, "#") {
			rows = append(rows, line.Text)
		}
	}
	names := strings.Fields(l.Fields)
	w := &w3c{commas: strings.Count(l.Fields, ",") >= max(len(names)-1, 1)}
	if w.commas {
		names = splitRow(l.Fields, ',')
	}
	if len(names) == 0 || len(names) > maxFields {
		return ErrUnknown
	}
	if len(rows) == 0 {
		return ErrNoRows
	}
	found, err := findColumns(names, &l.hints)
	w.tabular = tabular{Layout: l, columns: found}
	g := gridOf(rows, func(row string, column int) string { return cell(w.cut(row, nil), column) })
	if err := w.confirm(err, &l.hints, g); err != nil {
		return err
	}
	var sample []cells
	for _, row := range rows {
		if c := (cells{}); w.extract(row, &c) {
			sample = append(sample, c)
		}
	}
	if len(sample) == 0 {
		return errors.New("has rows with more or fewer fields than its #Fields line names")
	}
	if l.hints.Clock.Zone == nil && !local && w.name(roleTime) == "time" && slices.Contains(names, "date") {
		l.hints.Clock.Zone = time.UTC // as the format requires
	}
	l.Name, l.split = "w3c", w.split
	return w.tune(sample, g.first, 0)
}

// oldTomcat matches the releases before 10, which stamp the end of a request. Later ones stamp its start.
var oldTomcat = regexp.MustCompile(`Tomcat/\d\.`)

// programName returns the word by which profiles know the value of a #Software line.
func programName(software string) string {
	switch {
	case oldTomcat.MatchString(software):
		return "OldTomcat"
	case strings.Contains(software, "Tomcat"):
		return "Tomcat"
	}
	word, _, _ := strings.Cut(software, " ")
	return word
}

// cut appends the fields of a row. Between tabs, a field may be empty or hold spaces.
func (w *w3c) cut(line string, row []string) []string {
	switch {
	case w.commas:
		return splitRow(line, ',')
	case strings.Count(line, "\t") == len(w.names)-1:
		for field := range strings.SplitSeq(line, "\t") {
			row = append(row, strings.Trim(field, `" `))
		}
		return row
	}
	for line = strings.TrimLeft(line, " \t"); line != "" && len(row) <= len(w.names); line = strings.TrimLeft(line, " \t") {
		end := fieldEnd(line)
		row, line = append(row, strings.Trim(line[:end], `"`)), line[end:]
	}
	return row
}

// fieldEnd returns the length of the first field. Within quotes, a quote is doubled.
// IIS quotes nothing, so a quote that never closes is a character like any other.
func fieldEnd(line string) int {
	for i := 1; line[0] == '"' && i < len(line); i++ {
		if line[i] == '"' {
			if i++; i == len(line) || isSpace(line[i]) {
				return i
			}
		}
	}
	for i := range len(line) {
		if isSpace(line[i]) {
			return i
		}
	}
	return len(line)
}

// extract reports whether the row fits its #Fields line. One that does not could have
// any of its fields in the wrong place.
func (w *w3c) extract(line string, c *cells) bool {
	var buffer [40]string // CloudFront has 33 fields
	row := w.cut(line, buffer[:0])
	for r, i := range w.index {
		c[r] = cell(row, i)
	}
	return len(row) == len(w.names)
}

func (w *w3c) split(line string, r *Record) error {
	if strings.HasPrefix(line, "#") {
		return ErrDirective
	}
	var c cells
	if !w.extract(line, &c) {
		return ErrCells
	}
	return w.fill(&c, r)
}

// Later returns the hints with which to detect the rows below a later #Fields line.
func (l *Layout) Later(h Hints) Hints {
	h.software = l.hints.software
	return h
}
