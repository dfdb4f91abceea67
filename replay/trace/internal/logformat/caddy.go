package logformat

import (
	"cmp"
	"errors"
	"net/textproto"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

var errUnitChanged = errors.New("the durations change from fractions of a second to whole numbers, as when duration_format is changed; " +
	"split the file there")

// caddy reads Caddy's access log, from its JSON or its console encoder.
type caddy struct {
	*Layout
	// fractional says that the file's durations are in seconds.
	fractional bool
}

// caddyEntry holds the top-level fields of an entry.
type caddyEntry struct {
	logger, message, request, status, headers, wait string
	duration                                        gjson.Result
	stamped, sized                                  bool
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
			r.timeText, entry.stamped = jsonText(value), true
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
			entry.status = plainStatus(jsonText(value))
		case "resp_headers":
			entry.headers = value.Raw
		case "bytes_read":
			entry.sized = true
		case "upstream", "upstream_addr", "upstream_host": // as log_append is commonly told to name it
			r.Upstream = value.Str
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
	return strings.HasPrefix(e.request, "{") && (e.headers != "" || e.sized || e.message == "handled request" || e.message == "NOP" ||
		e.message == "" && e.stamped && e.duration.Exists())
}

// fate knows Caddy's own redirects and its errors for want of an upstream by their
// headers: an upstream's response is logged with its Date, and with Caddy's Via.
func (e *caddyEntry) fate() Fate {
	switch e.status {
	case "301", "302", "307", "308", "502", "503":
		headers := gjson.Parse(e.headers)
		if headers.Get("Server.0").Str == "Caddy" && !headers.Get("Date").Exists() && !headers.Get("Via").Exists() {
			return Unserved
		}
	}
	if e.message == "NOP" { // no route matched
		return Unserved
	}
	if e.status == "101" || strings.Contains(e.request, `"CONNECT"`) {
		return fateOf(e.status, gjson.Get(e.request, "method").Str)
	}
	return Served
}

// splitConsole reads the time, level, logger and message that precede the fields.
func (c *caddy) splitConsole(prefix string, entry *caddyEntry, r *Record) {
	prefix = strings.ReplaceAll(strings.TrimLeft(prefix, "\t"), "#011", "\t") // as rsyslog writes a tab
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
	if c.hints.WantPath {
		r.Method = gjson.Get(entry.request, "method").Str
	}
	r.Key, r.Tenant = fieldOrHeader(object, entry.request, c.hints.Key), fieldOrHeader(object, entry.request, c.hints.Tenant)
	if c.hints.WantPriority {
		for i, value := range gjson.Get(entry.request, "headers.Priority").Array() {
			if i > 0 {
				r.Priority += ", "
			}
			r.Priority += value.Str
		}
	}
	r.Fate = entry.fate()
}

// fieldOrHeader returns the entry's field with a name, or else the request's header.
func fieldOrHeader(object, request, name string) string {
	if name == "" {
		return ""
	}
	header := "headers." + gjson.Escape(textproto.CanonicalMIMEHeaderKey(name))
	return cmp.Or(jsonText(gjson.Get(object, name)), jsonText(gjson.Get(request, header)))
}
