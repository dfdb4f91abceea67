package logformat

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// finder is a way to find the duration among the fields after the response size.
// It is no func, since the fields would then escape to the heap on every line.
type finder struct {
	name string               // a key or a position, or else
	pick func(f field) string // what takes the first field that suits, or else a lone number
}

func (f *finder) find(tail []field) string {
	switch {
	case f.name != "":
		return named(tail, f.name)
	case f.pick == nil:
		return loneNumber(tail)
	}
	for _, candidate := range tail {
		if text := f.pick(candidate); text != "" {
			return text
		}
	}
	return ""
}

// nginxSeconds accepts $request_time, which has three decimals. So has $msec, but
// that has ten digits before them.
func nginxSeconds(f field) string {
	if len(f.text) > len("[12345678.000],") {
		return ""
	}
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
	for _, f := range c.finders() {
		found := 0
		for i, tail := range tails {
			if sample[i].durationText = f.find(tail); !absent(sample[i].durationText) {
				found++
			}
		}
		if 2*found >= len(sample) || found > 0 && c.hints.Duration != "" {
			c.duration = &f
			return c.learnUnit(sample)
		}
	}
	if c.hints.Duration != "" {
		return fmt.Errorf("no line has the field %q; give --duration-column the key of a key=value field, or a position after the response size, from 1", c.hints.Duration)
	}
	var timers []string
	for _, f := range tails[len(tails)-1] {
		if key, value, ok := strings.Cut(f.text, "="); ok && !f.quoted && looksLikeDuration(key, strings.Trim(value, `",`)) {
			timers = append(timers, key)
		}
	}
	c.suggestDurations(timers)
	if i := slices.IndexFunc(tails[len(tails)-1], func(f field) bool { _, ok := stamp.Point.Parse(f.text); return ok }); i >= 0 {
		c.warnf("The lines end in numbers that are not clearly a request time. If one is, give its position after the response size, as in --duration-column %d, or the server's format with --log-format.", i+1)
	}
	return nil
}

// finders returns the ways to find a duration, the surest first.
func (c *combined) finders() (finders []finder) {
	if c.hints.Duration != "" {
		return []finder{{name: c.hints.Duration}}
	}
	for _, key := range durationKeys {
		finders = append(finders, finder{name: key})
	}
	return append(finders, finder{pick: nginxSeconds}, finder{pick: withUnit}, finder{})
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
