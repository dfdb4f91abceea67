package logformat

import (
	"cmp"
	"net/netip"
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
	// These may hold other things, as ua does a user agent, so they count only with an address.
	addressKeys = []string{"ua", "upstream", "upstream_host"}
)

func (c *combined) split(line string, r *Record) error {
	when, s, ok := bracketedTime(line)
	if !ok {
		return ErrForeign
	}
	request, status, size := s.word(), s.word(), s.word()
	if !isStatus(status) || size != "-" && !isInteger(size) {
		return ErrForeign
	}
	r.timeText, r.detail, r.Path, r.Fate = when, s.rest, requestPath(request), fateOf(status, request)
	if r.Method = requestMethod(request); malformed(request, status) {
		r.Fate = Unserved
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
		} else if key == "upstream_addr" {
			r.Upstream = value
		}
	}
	if r.Upstream == "" {
		r.Upstream = keyedAddress(tail)
	}
	if fate := proxyFate(status, tail, r); r.Fate == Served {
		r.Fate = fate
	}
	r.dropGroupName(status)
	if c.hints.Key != "" {
		r.Key = named(tail, c.hints.Key)
	}
	if c.hints.Tenant != "" {
		r.Tenant = named(tail, c.hints.Tenant)
	}
	r.Class = named(tail, cmp.Or(c.hints.Class, "dway_class"))
	if c.hints.WantPriority {
		r.Priority = named(tail, "priority")
	}
	return nil
}

// malformed reports whether a request line is none, such as "-" or a TLS handshake sent to a plain port.
func malformed(request, status string) bool {
	return !strings.Contains(request, " ") || status == "400" && !strings.Contains(request, " HTTP/")
}

// isStatus also accepts what Traefik writes when it has seen no status.
func isStatus(s string) bool { return len(s) == 3 && isInteger(s) || s == "0" || s == "-" }

// proxyFate finds the upstream in the fields that Traefik and ingress-nginx add:
//
//	"referrer" "agent" count "router" "upstream" 12ms
//	"referrer" "agent" length 0.012 [service] [canary] upstream ...
func proxyFate(status string, tail []field, r *Record) Fate {
	if len(tail) < 6 || !isInteger(tail[2].text) {
		return Served
	}
	switch {
	case tail[3].quoted && tail[4].quoted && !tail[5].quoted && strings.HasSuffix(tail[5].text, "ms"):
		if r.Upstream = tail[4].text; r.Upstream == "-" {
			return Unserved
		}
		if status == traefikUpgrade {
			return Upgraded
		}
	case strings.HasPrefix(tail[4].text, "[") && nginxSeconds(tail[3]) != "":
		upstream := tail[5:]
		if strings.HasPrefix(upstream[0].text, "[") { // older releases lack the canary
			upstream = upstream[1:]
		}
		const upstreamFields = 4 // address, length, time and status
		if len(upstream) < upstreamFields {
			break
		}
		if upstream[0].text == "-" {
			return Unserved
		}
		for len(upstream) > 1 && strings.HasSuffix(upstream[0].text, ",") { // a retry
			upstream = upstream[1:]
		}
		r.Upstream = upstream[0].text
	}
	return Served
}

func keyedAddress(tail []field) string {
	for _, key := range addressKeys {
		value, ok := keyed(tail, key)
		if !ok {
			continue // Most logs have none, and a failed parse allocates.
		}
		first, _, _ := strings.Cut(value, ",")
		if _, err := netip.ParseAddrPort(first); err == nil || strings.HasPrefix(first, "unix:") {
			return value
		}
	}
	return ""
}

// dropGroupName mends NGINX's $upstream_addr. When no server is left to try, NGINX answers 502
// and ends the list with the name of the upstream block, which unlike an address has no colon.
func (r *Record) dropGroupName(status string) {
	if status != "502" || absent(r.Upstream) {
		return
	}
	last := strings.LastIndexByte(r.Upstream, ' ') + 1
	if strings.Contains(r.Upstream[last:], ":") {
		return
	}
	if r.Upstream = strings.TrimRight(r.Upstream[:last], " ,:"); r.Upstream == "" {
		r.Fate = Unserved
	}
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
