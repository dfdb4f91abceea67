package logformat

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

var errUnitChanged = errors.New("the durations change from fractions of a second to whole numbers, as when duration_format is changed; " +
	"split the file there, or give --duration-unit")

// caddy reads Caddy's access log, from its JSON or its console encoder.
type caddy struct {
	*Layout
	// fractional says that the file's durations are in seconds.
	fractional bool
}

// caddyEntry holds the top-level fields of an entry.
type caddyEntry struct {
	logger, message, request, status, wait string
	duration                               gjson.Result
	responded                              bool
}

func (c *caddy) split(line string, r *Record) error {
	prefix, object, err := jsonObject(line)
	if err != nil {
		if strings.Count(line, "\t") >= 2 && errors.Is(err, ErrForeign) {
			return ErrNotAccess
		}
		return err
	}
	var entry caddyEntry
	gjson.Parse(object).ForEach(func(key, value gjson.Result) bool {
		switch key.Str {
		case "ts":
			r.timeText = jsonText(value)
		case "time", "timestamp", "@timestamp": // common values of time_key
			if r.timeText == "" {
				r.timeText = jsonText(value)
			}
		case "logger":
			entry.logger = value.Str
		case "msg", "message":
			entry.message = value.Str
		case "request":
			entry.request = value.Raw
		case "duration":
			entry.duration = value
		case "status":
			entry.status = value.Raw
		case "resp_headers", "bytes_read":
			entry.responded = true
		case "dway_class":
			r.Class = jsonText(value)
		case "dway_wait_ms":
			entry.wait = jsonText(value)
		}
		return true
	})
	if c.hints.Time != "" {
		r.timeText = jsonText(gjson.Get(object, c.hints.Time))
	}
	if r.timeText == "" {
		c.splitConsole(prefix, &entry, r)
	}
	if !entry.isAccess() {
		return ErrNotAccess
	}
	r.detail = line
	c.fill(object, &entry, r)
	return nil
}

// isAccess tells access entries from error and debug entries, which also have a
// request, a status and a duration, and would count the request twice.
func (e *caddyEntry) isAccess() bool {
	if e.logger != "" {
		return strings.HasPrefix(e.logger, "http.log.access") && (e.status != "" || e.duration.Exists())
	}
	return strings.HasPrefix(e.request, "{") && (e.responded || e.message == "handled request" || e.message == "NOP")
}

// splitConsole reads the time, level, logger and message that precede the fields.
func (c *caddy) splitConsole(prefix string, entry *caddyEntry, r *Record) {
	prefix = strings.ReplaceAll(prefix, "#011", "\t") // as rsyslog writes a tab
	when, rest, tabbed := strings.Cut(prefix, "\t")
	if !tabbed { // a copy from a terminal has spaces in their place
		logger := strings.Index(prefix, " http.log.")
		if logger < 0 {
			return
		}
		when, rest = strings.TrimSpace(prefix[:logger]), prefix[logger:]
		when = strings.TrimSpace(when[:max(strings.LastIndexByte(when, ' '), 0)])
	}
	for word := range strings.FieldsSeq(rest) {
		if word == "NOP" {
			entry.message = word
		} else if entry.logger == "" && strings.HasPrefix(word, "http.") {
			entry.logger = word
		}
	}
	// Drop words that a logging system has put first, until a time remains.
	const maxWords = 16
	r.timeText = when
	for range maxWords {
		if _, err := c.hints.Clock.Parse(when); !errors.Is(err, stamp.ErrSyntax) {
			r.timeText = when
			return
		}
		_, when, _ = strings.Cut(when, " ")
		when = strings.TrimLeft(when, " ")
	}
}

func (c *caddy) fill(object string, entry *caddyEntry, r *Record) {
	r.durationText = jsonText(entry.duration)
	if c.hints.Duration != "" {
		r.durationText = jsonText(gjson.Get(object, c.hints.Duration))
	} else if n, ok := stamp.Point.Parse(r.durationText); ok && c.hints.DurationUnit == 0 {
		if !n.Integer { // only seconds are written with a fraction
			r.durationText, r.Timed = "", true
			if r.Duration, ok = n.In(time.Second); !ok {
				r.Duration = -1
			}
		} else if c.fractional && n.Whole > 0 {
			r.Doubt = errUnitChanged
		}
	}
	if wait, ok := stamp.Point.Parse(entry.wait); ok && c.hints.Duration == "" {
		r.Wait, _ = wait.In(time.Millisecond)
	}
	if c.hints.Class != "" {
		r.Class = jsonText(gjson.Get(object, c.hints.Class))
	}
	if c.hints.Path != "" {
		r.Path = requestPath(jsonText(gjson.Get(object, c.hints.Path)))
	} else if c.hints.WantPath {
		r.Path = requestPath(gjson.Get(entry.request, "uri").Str)
	}
	if c.hints.WantPriority {
		for i, value := range gjson.Get(entry.request, "headers.Priority").Array() {
			if i > 0 {
				r.Priority += ", "
			}
			r.Priority += value.Str
		}
	}
	if r.Fate = fateOf(entry.status, gjson.Get(entry.request, "method").Str); entry.message == "NOP" {
		r.Fate = Unserved
	}
}

func (c *caddy) tune(sample []Record) error {
	c.atEnd = true
	if prefix, object, _ := jsonObject(sample[0].detail); strings.Contains(prefix, sample[0].timeText) && !gjson.Get(object, "ts").Exists() {
		c.Name = "caddy-console"
	}
	c.notef("Caddy logs no upstream, so requests that it answered itself are replayed too; --skip-path leaves them out.")
	if c.unit == 0 && c.hints.Duration != "" {
		c.unit = suffixUnit(c.hints.Duration)
	}
	if c.unit != 0 || c.hints.Duration != "" {
		return nil
	}
	if c.fractional = slices.ContainsFunc(sample, func(r Record) bool { return r.Timed }); c.fractional {
		c.unit = time.Second
		return nil
	}
	return c.learnUnit(sample)
}

// learnUnit tells duration_format ms from ns, which both write whole numbers.
func (c *caddy) learnUnit(sample []Record) error {
	const (
		microsecond = 1000    // in ns: no request is handled faster
		twoMinutes  = 120_000 // in ms: no site's typical request is slower
	)
	values := wholeDurations(sample)
	if len(values) == 0 {
		return nil
	}
	switch median := values[len(values)/2]; {
	case values[0] < microsecond && median < twoMinutes:
		c.unit = time.Millisecond
	case median >= twoMinutes || overlapsAsMillis(sample, &c.hints.Clock):
		c.unit = time.Nanosecond
	default:
		return fmt.Errorf("a duration such as %d could be in milliseconds or nanoseconds; give Caddy's duration_format with --duration-unit ms or ns", median)
	}
	c.warnf("Durations are whole numbers, which by their size are taken as %s; --duration-unit overrides that.", stamp.UnitName(c.unit))
	return nil
}

// overlapsAsMillis reports whether durations in milliseconds would put two requests
// on one HTTP/1.1 connection at once, which cannot be.
func overlapsAsMillis(sample []Record, clock *stamp.Clock) bool {
	ended := map[string]int64{}
	for _, r := range sample {
		_, object, _ := jsonObject(r.detail)
		request := gjson.Get(object, "request")
		end, timeErr := clock.Parse(r.timeText)
		duration, err := stamp.Point.Duration(r.durationText, time.Millisecond)
		port := request.Get("remote_port").String()
		if timeErr != nil || err != nil || port == "" || request.Get("proto").Str != "HTTP/1.1" {
			continue
		}
		connection := request.Get("remote_ip").Str + " " + port
		if before, ok := ended[connection]; ok && before <= end.Nanos && end.Nanos-int64(duration-time.Second) < before {
			return true
		}
		ended[connection] = end.Nanos
	}
	return false
}

// wholeDurations returns the durations that are whole numbers, sorted. It leaves out
// zeros, which suit any unit, unless there is nothing else.
func wholeDurations(sample []Record) []int64 {
	var values []int64
	for _, r := range sample {
		if n, ok := stamp.Point.Parse(r.durationText); ok && n.Integer {
			values = append(values, n.Whole)
		}
	}
	slices.Sort(values)
	if positive, _ := slices.BinarySearch(values, 1); positive < len(values) {
		return values[positive:]
	}
	return values
}
