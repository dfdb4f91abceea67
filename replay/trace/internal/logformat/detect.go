package logformat

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// Line is a line of a file that is not blank.
type Line struct {
	Number int64
	Text   string
}

// ErrUnknown means that no request was recognised. More lines may yet show one.
var ErrUnknown = errors.New("is in no format that is known")

// format reads one kind of log line.
type format interface {
	// split finds the fields of a line.
	split(line string, r *Record) error
	// tune settles what a single line cannot show, from some lines that split accepted.
	tune(sample []Record) error
}

// logFormats lists the formats by their names, the usual one first. A line that two
// accept counts for the earlier: combined accepts Envoy's lines too, even damaged ones.
var logFormats = []struct {
	names []string
	open  func(l *Layout) format
}{
	{[]string{"caddy", "caddy-console"}, func(l *Layout) format { return &caddy{Layout: l} }},
	{[]string{"envoy", "istio"}, func(l *Layout) format { return envoy{l} }},
	{[]string{"haproxy"}, func(l *Layout) format { return haproxy{Layout: l} }},
	{[]string{"haproxy-tcp", "haproxy"}, func(l *Layout) format { return haproxy{l, true} }},
	{[]string{"gatling"}, func(l *Layout) format { return gatling{l} }},
	{[]string{"uwsgi"}, func(l *Layout) format { return uwsgi{l} }},
	{[]string{"alb"}, func(l *Layout) format { return alb{l} }},
	{[]string{"combined", "common", "nginx", "apache"}, func(l *Layout) format { return &combined{Layout: l} }},
	{[]string{"haproxy"}, func(l *Layout) format { return haproxyGuess{l} }},
}

var (
	tableFormats = []string{"csv", "tsv"}
	// envelopes are the fields in which Docker, journald and log shippers put a line.
	envelopes = []string{"log", "MESSAGE", "message", "textPayload"}
)

// Names returns the names of the formats.
func Names() (names []string) {
	for _, f := range logFormats {
		for _, name := range f.names {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return slices.Concat(names, tableFormats, []string{"jsonl", "logfmt", "ltsv", "w3c"}, profileNames())
}

// Detect finds the layout of a file from its first lines, of which there must be
// some. Its errors read on from the file's name.
func Detect(lines []Line, h Hints) (*Layout, error) {
	layout, err := detectWrapped(lines, h)
	if layout == nil && err == nil {
		layout, err = detect(lines, h)
	}
	first := lines[0]
	switch {
	case h.Template != nil, !errors.Is(err, ErrUnknown) && !errors.Is(err, errNoTimeColumn):
		return layout, err
	case err != ErrUnknown: //nolint:errorlint // A wrapped one has its cause already.
	case strings.ContainsRune(first.Text, 0):
		err = fmt.Errorf("%w: it is not text", err)
	case h.Format != "":
		err = fmt.Errorf("%w: no line fits --trace-format %s; line %d is %.100q", err, h.Format, first.Number, first.Text)
	default:
		err = fmt.Errorf("%w: line %d is %.100q%s", err, first.Number, first.Text, suggestPosition(lines, h))
	}
	if !strings.HasPrefix(first.Text, "{") {
		err = fmt.Errorf("%w%s", err, suggestTemplate(lines))
	}
	return nil, err
}

// detectWrapped returns nothing unless the lines are wrapped in JSON.
func detectWrapped(lines []Line, h Hints) (*Layout, error) {
	first := lines[0].Text
	for _, key := range envelopes {
		if !strings.HasPrefix(first, "{") || !gjson.Get(first, key).Exists() {
			continue
		}
		inner := make([]Line, len(lines))
		for i, line := range lines {
			inner[i] = Line{line.Number, unwrap(line.Text, key)}
		}
		layout, err := detect(inner, h)
		if err == nil && layout.Table == nil && layout.Fields == "" && (isWrapper(first) || !layout.paired || !hasOwnRequests(lines, h)) {
			layout.envelope = key
			return layout, nil
		}
		if isWrapper(first) {
			if err == nil {
				err = ErrUnknown
			}
			return nil, err
		}
	}
	return nil, nil
}

// isWrapper reports whether a line surely comes from Docker or journald.
func isWrapper(line string) bool {
	return gjson.Get(line, "stream").Exists() || gjson.Get(line, "__CURSOR").Exists()
}

// hasOwnRequests reports whether JSON lines describe requests in their own fields, and
// not only in a message that happens to hold keys and values.
func hasOwnRequests(lines []Line, h Hints) bool {
	layout, err := detect(lines, h)
	return err == nil && layout.described
}

func detect(lines []Line, h Hints) (*Layout, error) {
	if l := newLayout(h); h.Template != nil {
		return l, detectTemplate(lines, l)
	}
	// A format that is known by its fields may come in any syntax.
	either := h.Format == "" || slices.Contains(profileNames(), h.Format)
	if l := newLayout(h); either || h.Format == "w3c" {
		if err := detectW3C(lines, l); err != ErrUnknown { //nolint:errorlint // A wrapped one is about this format.
			return l, err
		}
	}
	var objects []string
	for _, line := range lines {
		if _, object, err := jsonObject(line.Text); err == nil {
			objects = append(objects, object)
		}
	}
	layout, accepted, err := detectLog(lines, h)
	if accepted > 0 && (accepted >= len(objects) || h.Format != "" || strings.HasPrefix(layout.Name, "caddy")) {
		return layout, err
	}
	columnErr := ErrUnknown
	if either || slices.Contains(tableFormats, h.Format) {
		// A table comes first, since its cells may hold JSON or pairs.
		if l := newLayout(h); accepted == 0 && (len(objects) < len(lines) || !either) {
			if columnErr = detectTable(lines, l); columnErr == nil {
				return l, nil
			}
		}
	}
	if len(objects) > 0 && (either || h.Format == "jsonl" || h.Format == "envoy" || h.Format == "istio") {
		l := newLayout(h)
		if columnErr = detectJSONLines(objects, l); columnErr == nil && (l.described || len(objects) == len(lines)) {
			return l, nil
		} else if columnErr == nil { // perhaps a program's messages among another log's lines
			layout, accepted, err = l, len(objects), nil
		}
	}
	if len(objects) < len(lines) {
		blamed := false
		for _, found := range findPairs(lines, h.Format) {
			l := newLayout(h)
			pairErr := detectPairs(found.syntax, found.lines, l)
			if pairErr == nil {
				return l, nil
			}
			// Much text looks a little like pairs, so an unusual syntax is blamed only for a fault in its requests.
			likely := found.syntax.usual || !errors.Is(pairErr, ErrUnknown)
			if likely && !blamed && (found.lines[0] == lines[0].Text || !isTableError(columnErr)) {
				columnErr, blamed = pairErr, true
			}
		}
	}
	if accepted > 0 {
		return layout, err
	}
	return nil, columnErr
}

// isTableError reports whether err comes from a table whose header was surely found.
func isTableError(err error) bool {
	return err != nil && !errors.Is(err, ErrUnknown) && !errors.Is(err, errNoTimeColumn)
}

func newLayout(h Hints) *Layout { return &Layout{hints: h, unit: h.DurationUnit} }

// detectLog returns the log format that accepts the most lines, and their number.
func detectLog(lines []Line, h Hints) (layout *Layout, accepted int, err error) {
	var best format
	var sample []Record
	claimed, most := make([]bool, len(lines)), 0
	for _, candidate := range logFormats {
		if h.Format != "" && !slices.Contains(candidate.names, h.Format) {
			continue
		}
		if candidate.names[0] == "haproxy-tcp" && layout != nil && layout.Name == "haproxy" {
			continue // connections count only in a log that has no requests
		}
		l := newLayout(h)
		f := candidate.open(l)
		l.Name, l.split = candidate.names[0], f.split
		var records []Record
		own := 0
		for i, line := range lines {
			if r := (Record{}); f.split(line.Text, &r) == nil {
				if records = append(records, r); !claimed[i] {
					claimed[i] = true
					own++
				}
			}
		}
		if own > most {
			layout, best, sample, most = l, f, records, own
		}
	}
	if best == nil {
		return nil, 0, nil
	}
	var times []string
	for _, r := range sample {
		if r.timeText != "" {
			times = append(times, r.timeText)
		}
	}
	if len(times) == 0 {
		return layout, len(sample), errors.New("has requests without a time; if Caddy's time_key renames it, give that name with --time-column")
	}
	if err := layout.hints.Clock.Learn(times); err != nil {
		return layout, len(sample), err
	}
	return layout, len(sample), best.tune(sample)
}
