// Package logformat recognises the format of a log or table, and reads each of its
// lines as a request.
package logformat

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// Hints are what the user has said about the files. All are optional.
type Hints struct {
	Format, Stamped, DecimalMark                           string
	Time, Duration, Path, Class, InputTokens, OutputTokens string // columns
	// Key names the column or header that holds a request's affinity key.
	Key string
	// Tenant does so for its tenant.
	Tenant       string
	DurationUnit time.Duration
	Clock        stamp.Clock
	// These ask for fields that take time to find.
	WantPath, WantPriority, WantBlocks bool
	// Lenient reads a table as requests even if it looks like one of summaries.
	Lenient bool
	// Template, if set, describes the lines, and no format is detected.
	Template *Template

	software string // the program that a W3C log's #Software line names
}

// noColumn, as a column's name, ignores that column.
const noColumn = "none"

// Fate is what became of a request.
type Fate uint8

// The fates.
const (
	Served   Fate = iota
	Unserved      // answered or dropped before it reached a server
	Upgraded      // a WebSocket or another tunnel
)

// Record is one request. Its strings point into the line.
type Record struct {
	Stamp stamp.Time
	// AtEnd says that Stamp marks the end of the request.
	AtEnd bool
	// Duration is the logged duration, if Timed. Wait is the part of it that the
	// request spent in the proxy before it went to a server.
	Timed          bool
	Duration, Wait time.Duration
	// Rounded says that Duration is the difference of two stamps in whole seconds or more.
	Rounded bool
	// Input and Output are token counts, if Counted.
	Counted       bool
	Input, Output float64

	Method, Path, Class, Priority string
	// Upstream names the server, or the servers that were tried in turn.
	Upstream string
	// Key is the field that [Hints.Key] names, and Blocks is a prompt's list of block IDs.
	Key, Blocks string
	Tenant      string
	Fate        Fate
	Kin         Kin
	// Partial says that the line ends inside a field.
	Partial bool
	// Doubt, if it persists over many lines, means that their format has changed.
	Doubt error

	timeText, durationText string
	detail                 string // more of the line, for a format's tune
}

// Kin tells how an entry is related to others, in a log that has both wholes and their parts.
type Kin struct {
	// Scope is the service or thread within which the other fields are compared.
	Scope string
	// Parent is the ID of the entry that this one is a part of.
	ID, Parent string
	// Label is JMeter's name for a request.
	Label string
}

// Skip is the reason that a line is not a request. Any other error from a parser
// means that the file cannot be read safely.
type Skip string

func (s Skip) Error() string { return string(s) }

// The reasons, each of which reads on from "the line".
const (
	ErrForeign     Skip = "is not in the file's format"
	ErrBadJSON     Skip = "is not valid JSON"
	ErrNotAccess   Skip = "is a log entry of another kind"
	ErrParent      Skip = "sums up requests that have lines of their own"
	ErrNoTime      Skip = "has no time"
	ErrBadTime     Skip = "has a time that cannot be read"
	ErrBadDuration Skip = "has a duration that cannot be read, or is negative or over two years"
	ErrBadTokens   Skip = "has a token count that cannot be read"
	ErrCells       Skip = "has more or fewer fields than the header"
	ErrHeader      Skip = "repeats the header"
	ErrTooLong     Skip = "is longer than the limit of 4 MiB"
	ErrCutOff      Skip = "is cut off by the end of the file"
)

// ErrDirective marks a line that describes the file, as a header does, and is not counted.
const ErrDirective Skip = "is a directive"

// MaxDuration is the longest duration that is read: 2.3 years.
const MaxDuration = 1<<56 - 2

// Note is a remark for the user. A warning marks an assumption to check.
type Note struct {
	Text    string
	Warning bool
}

// Layout is all that detection has settled about one file. It does not change
// afterwards, so lines can be parsed in any order, and in parallel.
type Layout struct {
	Name  string
	Notes []Note
	// Exact says that stamps in whole seconds are meant, and not rounded.
	Exact bool
	// Table is set for CSV and TSV, whose rows go to [Layout.Row] in place of [Layout.Line].
	Table *Table
	// Fields is set for a W3C log. The layout holds until a [FieldsLine] names others.
	Fields string
	// Nested says that an entry may sum up others, which [Record.Kin] then shows.
	Nested bool

	hints    Hints
	envelope string // the field of a JSON wrapper that holds the line
	split    func(line string, r *Record) error
	atEnd    bool
	// paired says that the lines are keys and values, and described that some field
	// describes a request.
	paired, described bool
	unit              time.Duration // of durations
	mark              stamp.Mark    // of durations
}

// Line reads a line into r, which must be zero.
func (l *Layout) Line(line string, r *Record) error {
	if l.envelope != "" {
		line = unwrap(line, l.envelope)
	}
	if err := l.split(line, r); err != nil {
		return err
	}
	return l.convert(r)
}

// convert reads the time and duration that a format has found.
func (l *Layout) convert(r *Record) (err error) {
	if absent(r.timeText) {
		return ErrNoTime
	}
	if r.Stamp, err = l.hints.Clock.Parse(r.timeText); err != nil {
		return timeError(r.timeText, err)
	}
	if r.AtEnd = r.AtEnd || l.atEnd; l.hints.Stamped != "" {
		r.AtEnd = l.hints.Stamped == "end"
	}
	if l.hints.Duration == noColumn {
		r.Timed, r.Duration, r.Wait, r.Rounded = false, 0, 0, false
	} else if !absent(r.durationText) {
		r.Timed = true
		if r.Duration, err = l.duration(r.durationText, l.unit); errors.Is(err, stamp.ErrUnit) {
			return fmt.Errorf("the duration %.40q has no unit; give it with --duration-unit s, ms, us or ns", r.durationText)
		}
	}
	if err != nil || r.Duration < 0 || r.Duration > MaxDuration {
		return ErrBadDuration
	}
	r.Wait = min(max(r.Wait, 0), r.Duration)
	return nil
}

// duration reads a duration. NGINX's upstream timers list one for each server that was tried, and those are summed.
func (l *Layout) duration(text string, unit time.Duration) (time.Duration, error) {
	sum, err := l.mark.Duration(text, unit)
	if err == nil || !strings.Contains(text, ", ") && !strings.Contains(text, " : ") {
		return sum, err
	}
	for part := range strings.SplitSeq(strings.ReplaceAll(text, " : ", ", "), ", ") {
		d, err := stamp.Point.Duration(part, unit)
		if err != nil && !absent(part) {
			return 0, err
		}
		sum = min(sum+d, MaxDuration+1)
	}
	return sum, nil
}

func timeError(text string, err error) error {
	switch {
	case errors.Is(err, stamp.ErrSyntax):
		return ErrBadTime
	case errors.Is(err, stamp.ErrUnit):
		return fmt.Errorf("the time %.40q is no Unix time, so its unit is unknown; give it with --time-unit s, ms, us or ns", text)
	}
	return fmt.Errorf("the time %.60q %w", text, err)
}

// absent reports whether s is one of the ways to write that there is no value.
func absent(s string) bool {
	if s != "" && s[0]-'0' <= 9 {
		return false
	}
	switch strings.ToLower(s) {
	case "", "-", "null", "none", "nan", "na", "n/a", "#n/a", `\n`:
		return true
	}
	return false
}

func (l *Layout) notef(format string, args ...any) {
	l.Notes = append(l.Notes, Note{Text: fmt.Sprintf(format, args...)})
}

func (l *Layout) warnf(format string, args ...any) {
	l.Notes = append(l.Notes, Note{Text: fmt.Sprintf(format, args...), Warning: true})
}

// Absent reports whether a field says that it has no value, as "-" and "null" do.
func Absent(field string) bool { return absent(field) }
