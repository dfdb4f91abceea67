package logformat

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// combined reads the common and combined logs of NGINX and Apache. Neither has a
// standard place for a request time, so tune finds it among the added fields.
type combined struct {
	*Layout
	// find returns the duration among the fields after the response size.
	find func(tail []field) string
}

// maxTail is the number of fields after the response size that are looked at.
const maxTail = 32

// Keys of key=value fields, the best first.
var (
	durationKeys = []string{"rt", "request_time", "req_time", "reqtime", "duration", "response_time", "D"}
	upstreamKeys = []string{"urt", "upstream_response_time", "upstream_addr"}
)

func (c *combined) split(line string, r *Record) error {
	when, s, ok := bracketedTime(line)
	if !ok {
		return ErrForeign
	}
	request, status, size := s.word(), s.word(), s.word()
	if len(status) != 3 || !isInteger(status) || size != "-" && !isInteger(size) {
		return ErrForeign
	}
	r.timeText, r.detail, r.Path, r.Fate = when, s.rest, requestPath(request), fateOf(status, request)
	if !strings.Contains(request, " ") || status == "400" && !strings.Contains(request, " HTTP/") {
		r.Fate = Unserved // "-", or a TLS handshake sent to a plain port
	}
	var buffer [maxTail]field
	tail := tailFields(&s, buffer[:0])
	r.Partial = s.unclosed
	if c.find != nil {
		r.durationText = c.find(tail)
		r.Partial = r.Partial || r.durationText == ""
	}
	for _, key := range upstreamKeys {
		if value, ok := keyed(tail, key); ok && absent(value) && r.Fate == Served {
			r.Fate = Unserved
		}
	}
	r.Class = named(tail, cmp.Or(c.hints.Class, "dway_class"))
	if c.hints.WantPriority {
		r.Priority = named(tail, "priority")
	}
	return nil
}

func tailFields(s *scanner, tail []field) []field {
	for f, ok := s.next(); ok && len(tail) < maxTail; f, ok = s.next() {
		tail = append(tail, f)
	}
	return tail
}

func keyed(tail []field, key string) (string, bool) {
	for _, f := range tail {
		if n := len(key); !f.quoted && len(f.text) > n && f.text[n] == '=' && f.text[:n] == key {
			return strings.Trim(f.text[n+1:], `",`), true
		}
	}
	return "", false
}

// named returns the field with a key, or at a position counted from 1.
func named(tail []field, name string) string {
	if isInteger(name) {
		if i, _ := strconv.Atoi(name); 1 <= i && i <= len(tail) {
			return tail[i-1].text
		}
		return ""
	}
	value, _ := keyed(tail, name)
	return value
}

// first returns a finder of the first field that pick accepts.
func first(pick func(f field) string) func([]field) string {
	return func(tail []field) string {
		for _, f := range tail {
			if text := pick(f); text != "" {
				return text
			}
		}
		return ""
	}
}

// nginxSeconds accepts $request_time, which has three decimals. So has $msec, but
// that has ten digits before them.
func nginxSeconds(f field) string {
	text := strings.Trim(f.text, "[](),")
	if whole, fraction, _ := strings.Cut(text, "."); len(whole) < 9 && len(fraction) == 3 && isInteger(whole) && isInteger(fraction) {
		return text
	}
	return ""
}

// withUnit accepts a duration such as Traefik's 12ms, and Apache's %T/%D.
func withUnit(f field) string {
	if f.quoted || f.text == "" || f.text[0]-'0' > 9 {
		return ""
	}
	if seconds, micros, _ := strings.Cut(f.text, "/"); isInteger(seconds) && isInteger(micros) {
		if strings.TrimLeft(seconds, "0") == micros[:max(len(micros)-6, 0)] {
			return micros + "us"
		}
	}
	if _, err := stamp.Point.Duration(f.text, 0); err == nil && strings.HasSuffix(f.text, "s") {
		return f.text
	}
	return ""
}

// loneNumber returns the only unquoted number, if there is just one.
func loneNumber(tail []field) (text string) {
	for _, f := range tail {
		if _, ok := stamp.Point.Parse(f.text); ok && !f.quoted {
			if text != "" {
				return ""
			}
			text = f.text
		}
	}
	return text
}

func (c *combined) tune(sample []Record) error {
	tails := make([][]field, len(sample))
	for i, r := range sample {
		tails[i] = tailFields(&scanner{rest: r.detail}, nil)
	}
	if c.hints.Duration == noColumn {
		return nil
	}
	for _, find := range c.finders() {
		found := 0
		for i, tail := range tails {
			if sample[i].durationText = find(tail); !absent(sample[i].durationText) {
				found++
			}
		}
		if 2*found >= len(sample) || found > 0 && c.hints.Duration != "" {
			c.find = find
			return c.learnUnit(sample)
		}
	}
	if c.hints.Duration != "" {
		return fmt.Errorf("no line has the field %q; give --duration-column the key of a key=value field, or a position after the response size, from 1", c.hints.Duration)
	}
	if i := slices.IndexFunc(tails[len(tails)-1], func(f field) bool { _, ok := stamp.Point.Parse(f.text); return ok }); i >= 0 {
		c.warnf("The lines end in numbers that are not clearly a request time. If one is, give its position after the response size, as in --duration-column %d.", i+1)
	}
	return nil
}

// finders returns the ways to find a duration, the surest first.
func (c *combined) finders() (finders []func([]field) string) {
	byName := func(name string) func([]field) string {
		return func(tail []field) string { return named(tail, name) }
	}
	if c.hints.Duration != "" {
		return append(finders, byName(c.hints.Duration))
	}
	for _, key := range durationKeys {
		finders = append(finders, byName(key))
	}
	return append(finders, first(nginxSeconds), first(withUnit), loneNumber)
}

// learnUnit also settles the stamp: NGINX writes the time of the end, and Apache
// that of the start.
func (c *combined) learnUnit(sample []Record) error {
	// Read as milliseconds, a median above this would be a site where half of all
	// requests take over a second.
	const leastMedianMicros = 1000
	example := sample[slices.IndexFunc(sample, func(r Record) bool { return !absent(r.durationText) })].durationText
	nginx := nginxSeconds(field{text: example}) != ""
	c.atEnd = c.hints.Format == "nginx" || nginx && c.hints.Format != "apache"
	switch values := wholeDurations(sample); {
	case c.unit != 0, withUnit(field{text: example}) != "":
	case nginx:
		c.unit = time.Second
		c.notef("The number with three decimals on each line is taken as NGINX's $request_time, in seconds.")
	case len(values) > 0 && values[len(values)/2] >= leastMedianMicros:
		c.unit = time.Microsecond
		c.warnf("The whole number added to each line is taken as Apache's %%D, in microseconds. If it is not, use --duration-unit or --duration-column none.")
	default:
		return fmt.Errorf("the lines hold a number such as %.20q, which could be a request time in any unit; "+
			"give --duration-unit us (Apache's %%D), ms or s (%%T), or --duration-column none", example)
	}
	return nil
}
