package logformat

import (
	"fmt"
	"slices"
	"strings"
)

// prefixTime names the stamp that a logging system has put before a line's fields.
const prefixTime = "(line prefix)"

// pairSyntax is a way to write a line as keys and values.
type pairSyntax struct {
	name string
	// scan calls visit for each pair, and returns how many there were.
	scan func(line string, visit func(key, value string)) int
	// usual says that this is the syntax that the name stands for, and no variation on it.
	usual bool
}

// pairSyntaxes has the spaces last, since they would also split "time=2024-03-25 12:00:00 | status=200".
var pairSyntaxes = []pairSyntax{
	{"ltsv", scanLTSV, true},
	{"logfmt", separators{'=', '\t'}.scan, false}, {"logfmt", separators{'=', '|'}.scan, false},
	{"logfmt", separators{'=', ';'}.scan, false}, {"logfmt", separators{'=', ','}.scan, false},
	{"logfmt", separators{'=', ' '}.scan, true},
	{"ltsv", separators{':', '\t'}.scan, false}, {"ltsv", separators{':', '|'}.scan, false},
	{"ltsv", separators{':', ';'}.scan, false}, {"ltsv", separators{':', ','}.scan, false},
	{"ltsv", separators{':', ' '}.scan, false},
}

// scanLTSV reads label:value fields that are separated by tabs. See ltsv.org.
func scanLTSV(line string, visit func(key, value string)) (pairs int) {
	if !strings.Contains(line, "\t") {
		return 0
	}
	for field := range strings.SplitSeq(line, "\t") {
		// A logging system may have put words before the first label.
		for more := true; more; _, field, more = strings.Cut(field, " ") {
			key, value, ok := strings.Cut(field, ":")
			if ok && isKey(key) && (pairs > 0 || !strings.HasPrefix(value, " ")) {
				visit(key, strings.TrimSpace(value))
				pairs++
				break
			}
			if pairs > 0 {
				break
			}
		}
	}
	return pairs
}

// separators are what stands between a key and its value, and between two pairs.
type separators struct{ assign, between byte }

// scan reads pairs such as logfmt's key=value. A value that holds the separator is in
// quotes or brackets, and keeps its escapes, since no time or number has any.
func (s separators) scan(line string, visit func(key, value string)) (pairs int) {
	when := ""
	if len(line) > len(syslogTime) && line[3] == ' ' && line[9] == ':' && line[12] == ':' {
		when = line[:len(syslogTime)]
	}
	for rest := line; rest != ""; {
		end := 0
		for end < len(rest) && rest[end] != s.assign && rest[end] != s.between && !isSpace(rest[end]) {
			end++
		}
		if key := rest[:end]; end < len(rest) && rest[end] == s.assign && isKey(key) && (pairs > 0 || !s.isTag(rest[end+1:])) {
			var value string
			value, rest = s.cutValue(rest[end+1:])
			visit(key, value)
			pairs++
			continue
		}
		if pairs < 2 { // syslog's structured data can put one pair before the stamp
			if found := leadingStamp(rest); found != "" {
				when = found
			}
		}
		rest = rest[min(end+1, len(rest)):]
	}
	if when != "" {
		visit(prefixTime, when)
	}
	return pairs
}

// syslogTime is the form of a stamp in RFC 3164.
const syslogTime = "Jan _2 15:04:05"

// leadingStamp returns the stamp that text starts with, if it starts with a year.
func leadingStamp(text string) string {
	const date = len("2006-01-02T")
	text = strings.TrimPrefix(text, "[")
	if len(text) < date+len("15:04:05") || !isInteger(text[:4]) || text[4] != '-' && text[4] != '/' || text[date+2] != ':' {
		return ""
	}
	if end := strings.IndexAny(text[date:], " \t]|;"); end >= 0 {
		return text[:date+end]
	}
	return text
}

// isTag reports whether a colon ends the name that syslog gives a program, to judge by the pair that follows.
func (s separators) isTag(after string) bool {
	if s.assign != ':' {
		return false
	}
	key, _, found := strings.Cut(after[:min(len(after), 100)], ":")
	return found && strings.HasPrefix(key, " ") && isKey(key[1:])
}

func (s separators) cutValue(text string) (value, rest string) {
	if s.assign == ':' || s.between != ' ' {
		text = strings.TrimLeft(text, " ")
	}
	if !strings.HasPrefix(text, `"`) {
		const longestStamp = len("[02/Jan/2006:15:04:05.000000000 -0700]")
		if strings.HasPrefix(text, "[") {
			if end := strings.IndexByte(text[:min(len(text), longestStamp)], ']') + 1; end > 0 && (end == len(text) || text[end] == s.between) {
				return text[:end], text[end:]
			}
		}
		if s.between != ' ' {
			value, rest, _ = strings.Cut(text, string(s.between))
			return strings.TrimRight(value, " "), rest
		}
		if end := strings.IndexAny(text, " \t"); end >= 0 {
			return strings.TrimSuffix(text[:end], ","), text[end:]
		}
		return text, ""
	}
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return text[1:i], text[i+1:]
		}
	}
	return text[1:], ""
}

func isKey(s string) bool {
	for i := range len(s) {
		if b := s[i]; (b|0x20)-'a' >= 26 && b != '_' && b != '@' && (i == 0 || b-'0' > 9 && b != '.' && b != '-') {
			return false
		}
	}
	return s != ""
}

// pairedLines are the lines that have two or more pairs in some syntax.
type pairedLines struct {
	syntax pairSyntax
	lines  []string
	pairs  int
}

// findPairs returns the syntaxes that find any pairs, with the most first. Colons between
// spaces are the last resort, since they are common within the values of the others.
func findPairs(lines []Line, format string) (found []pairedLines) {
	for i, syntax := range pairSyntaxes {
		if format != "" && format != syntax.name && !slices.Contains(profileNames(), format) {
			continue
		}
		own := pairedLines{syntax: syntax}
		for _, line := range lines {
			if pairs := syntax.scan(line.Text, func(string, string) {}); pairs > 1 {
				own.lines, own.pairs = append(own.lines, line.Text), own.pairs+pairs
			}
		}
		if i == len(pairSyntaxes)-1 {
			own.pairs = 0
		}
		if len(own.lines) > 0 {
			found = append(found, own)
		}
	}
	slices.SortStableFunc(found, func(a, b pairedLines) int { return b.pairs - a.pairs })
	return found
}

// pairLines reads lines of keys and values, with the keys as columns.
type pairLines struct {
	tabular
	syntax pairSyntax
	roles  map[string][]role
}

func detectPairs(syntax pairSyntax, lines []string, l *Layout) error {
	var names []string
	examples, rows := map[string]string{}, make([]map[string]string, len(lines))
	for i, line := range lines {
		rows[i] = map[string]string{}
		syntax.scan(line, func(key, value string) {
			example, seen := examples[key]
			if !seen && len(names) < maxFields {
				names, seen = append(names, key), true
			}
			if seen {
				rows[i][key] = value
			}
			if seen && absent(example) {
				examples[key] = value
			}
		})
	}
	found, err := findColumns(names, &l.hints)
	p := &pairLines{tabular{Layout: l, columns: found}, syntax, map[string][]role{}}
	value := func(column int) string { return examples[names[column]] }
	if _, messages := examples["msg"]; l.hints.Format == "" && l.hints.Time == "" && !p.describesRequests(messages, value) {
		return fmt.Errorf("%w: its keys do not describe requests; they are %s", ErrUnknown, list(names))
	}
	if err := p.confirm(err, &l.hints, grid{len(rows), func(row, column int) string { return rows[row][names[column]] }, value}); err != nil {
		return err
	}
	for r, i := range p.index {
		if i >= 0 {
			p.roles[names[i]] = append(p.roles[names[i]], role(r))
		}
	}
	var sample []cells
	for _, line := range lines {
		if c := (cells{}); p.extract(line, &c) == nil {
			sample = append(sample, c)
		}
	}
	l.Name, l.split, l.paired = syntax.name, p.split, true
	return p.tune(sample, value, 0)
}

// describesRequests judges the keys. Any program's messages can have a path, a status
// or a duration, so those need two such keys. An unusual syntax needs a timer among
// them, or NGINX's error log, with its client: and request:, would pass.
func (p *pairLines) describesRequests(messages bool, value peek) bool {
	signs := min(len(p.unusedDurations(value)), 1)
	if !p.syntax.usual && signs == 0 && p.source(roleDuration) < 0 {
		return false
	}
	for _, r := range append([]role{roleMethod}, requestRoles...) {
		if p.has(r) {
			signs++
		}
	}
	return signs > 1 || signs == 1 && !messages
}

func (p *pairLines) extract(line string, c *cells) error {
	stamped := false
	pairs := p.syntax.scan(line, func(key, value string) {
		if stamped = stamped || key == prefixTime; value == "" {
			value = "-" // unlike a key that is missing
		}
		for _, r := range p.roles[key] {
			c[r] = value
		}
	})
	switch {
	case pairs == 0 && !stamped && !strings.HasPrefix(strings.TrimSpace(line), "<"): // as JMeter's other elements do
		return ErrForeign
	case pairs == 0, p.lacksRequest(c):
		return ErrNotAccess
	case p.has(roleDuration) && c[roleDuration] == "" && c[roleSpare] == "" && c[roleStatus] == "": // a program's note that a request has begun
		return ErrNotAccess
	}
	return nil
}

func (p *pairLines) split(line string, r *Record) error {
	var c cells
	if err := p.extract(line, &c); err != nil {
		return err
	}
	r.Partial = p.has(roleDuration) && c[roleDuration] == "" && c[roleSpare] == ""
	return p.fill(&c, r)
}
