package logformat

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// A hint in a message must work when it is followed, so these look at the values
// before they suggest a column.

// peek returns a value of the column with an index, from the start of the file.
type peek func(column int) string

// peekRows is how many rows are searched for a value that is not empty.
const peekRows = 20

var errNoTimeColumn = errors.New("no column has a name for the time, such as timestamp")

// confirm checks by their values the columns that findColumns chose by their names.
// It takes that function's error, and returns a more useful one if there is any.
func (c *columns) confirm(err error, h *Hints, g grid) error {
	names, value := c.names, g.first
	if i := c.index[roleDuration]; i >= 0 && h.Duration == "" && holdsDate(value(i), cmp.Or(h.DurationUnit, c.units[roleDuration], c.profile.durationUnit)) {
		// Some programs mean by request_time when the request came, and not how long it took.
		renamed := slices.Clone(names)
		if renamed[i] = "-"; !c.has(roleTime) {
			renamed[i] = "start"
		}
		*c, err = findColumns(renamed, h)
	}
	if err == nil {
		c.preferCommon(h, g)
		c.preferFine(h, g)
	}
	c.names = names // The steps above hide the names of the columns that they pass over.
	if c.guessed && err == nil {
		if _, parseErr := h.Clock.Parse(value(c.index[roleTime])); errors.Is(parseErr, stamp.ErrSyntax) {
			c.index[roleTime], c.index[roleEnd], err = -1, -1, errNoTimeColumn
		}
	}
	if summary := c.checkSummary(h); summary != nil {
		return summary
	}
	if !errors.Is(err, errNoTimeColumn) {
		return err
	}
	var sure, numbers []string
	for i, name := range c.names {
		switch _, parseErr := h.Clock.Parse(value(i)); {
		case name == "", errors.Is(parseErr, stamp.ErrSyntax):
		case errors.Is(parseErr, stamp.ErrUnit):
			numbers = append(numbers, name)
		default:
			sure = append(sure, name)
		}
	}
	if len(sure)+len(numbers) == 0 {
		return fmt.Errorf("%w, or holds one that can be read; the columns are %s", err, list(c.names))
	}
	return fmt.Errorf("%w; choose one with --time-column from %s", err, list(append(sure, numbers...)))
}

// holdsDate reports whether a value is a date and no duration. A Unix time in seconds
// could also be a second or two in nanoseconds, so a number must be longer than that.
func holdsDate(value string, unit time.Duration) bool {
	t, err := new(stamp.Clock).Parse(value)
	_, number := stamp.Point.Parse(value)
	return err == nil && t.Kind != stamp.Relative && (!number && strings.Contains(value, ":") || unit != time.Nanosecond && isInteger(value) && len(value) >= len("1711368000000"))
}

// durationName matches what words leaves of the name of a timer.
var durationName = regexp.MustCompile(`duration|latenc|elapsed|\b(time|took|taken|spent|delay|u?rt|rtt|ttfb|ttlb)\b|[a-z]time$| (ms|us|ns|msec|millis|secs?|seconds)$`)

// looksLikeDuration reports whether a field is named as a timer and holds no date.
func looksLikeDuration(name, value string) bool {
	if _, err := stamp.Point.Duration(value, 0); errors.Is(err, stamp.ErrSyntax) || strings.Contains(value, ":") {
		return false
	}
	if t, err := new(stamp.Clock).Parse(value); err == nil && t.Kind != stamp.Relative {
		return false
	}
	return durationName.MatchString(words(name))
}

func (l *Layout) suggestDurations(names []string) {
	if len(names) > 0 && l.hints.Duration == "" {
		l.warnf("Fields that look like durations were not used: %s. To use one, give --duration-column %.100q.", list(names), names[0])
	}
}

// unusedDurations returns the columns that look like durations and have no role.
func (c *columns) unusedDurations(value peek) (names []string) {
	for i, name := range c.names {
		if !slices.Contains(c.index[:], i) && durationName.MatchString(words(name)) && looksLikeDuration(name, value(i)) {
			names = append(names, name)
		}
	}
	return names
}

// suggestPosition returns a hint for a table without a header, if one of its first
// columns holds times.
func suggestPosition(lines []Line, h Hints) string {
	const columnsTried = 12
	if h.Time != "" {
		return ""
	}
	lines = lines[:min(len(lines), peekRows)]
	fallback := ""
	for position := 1; position <= columnsTried; position++ {
		h.Time = strconv.Itoa(position)
		l := newLayout(h)
		if detectTable(lines, l) != nil {
			continue
		}
		hint := "; if it is a table without a header, give --time-column " + h.Time
		err := l.Row(splitRow(lines[len(lines)-1].Text, l.Table.delimiter), &Record{})
		if _, skipped := errors.AsType[Skip](err); err == nil {
			return hint
		} else if !skipped && position == 1 { // a relative time, whose error then asks for its unit
			fallback = hint
		}
	}
	return fallback
}

// requestLine matches a method and a path, with whatever a log puts between them.
var requestLine = regexp.MustCompile(`\b(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)\W{1,4}(/|https?:)|\bHTTP/[123]\b`)

func holdsRequest(line Line) bool {
	return requestLine.MatchString(line.Text[:min(len(line.Text), maxTemplateBytes)])
}

// suggestTemplate returns a hint for lines that look like those of an access log.
func suggestTemplate(lines []Line) string {
	const linesTried = 200 // past a server's start-up messages
	if !slices.ContainsFunc(lines[:min(len(lines), linesTried)], holdsRequest) {
		return ""
	}
	return "; if NGINX, Apache, HAProxy, uWSGI or gunicorn wrote it, give the format from that server's configuration with --log-format"
}

// list writes names for a message.
func list(names []string) string {
	const most = 30
	text := fmt.Sprintf("%.60q", names[:min(len(names), most)])
	if len(names) > most {
		text += " and more"
	}
	return text
}
