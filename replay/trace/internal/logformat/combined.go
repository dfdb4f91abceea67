package logformat

import (
	"cmp"
	"strconv"
	"strings"
)

// combined reads the common and combined logs of NGINX and Apache. Neither has a
// standard place for a request time, so tune finds it among the added fields.
type combined struct {
	*Layout
	duration *finder // nil if there is none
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
	if c.duration != nil {
		r.durationText = c.duration.find(tail)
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
