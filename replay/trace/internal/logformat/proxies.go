package logformat

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// haproxy reads HAProxy's HTTP and HTTPS logs, or else its TCP log:
//
//	client [start] frontend backend/server TR/Tw/Tc/Tr/Ta status ... "request"
//	client [start] frontend backend/server Tw/Tc/Tt size ...
type haproxy struct {
	*Layout
	tcp bool
}

// haproxyTimers are TR, Tw, Tc, Tr and Ta.
type haproxyTimers [5]string

// haproxyStamp cuts a line around its first stamp in HAProxy's form, if it has one.
func haproxyStamp(line string) (when, before, after string) {
	const length = len("[02/Jan/2006:15:04:05.000]")
	for i := 0; ; i++ {
		next := strings.IndexByte(line[i:], '[')
		if i += next; next < 0 || len(line) < i+length {
			return "", "", ""
		}
		if line[i+3] == '/' && line[i+length-1] == ']' {
			return line[i+1 : i+length-1], line[:i], line[i+length:]
		}
	}
}

func (h haproxy) split(line string, r *Record) error {
	var s scanner
	if r.timeText, _, s.rest = haproxyStamp(line); r.timeText == "" {
		return h.splitCLF(line, r)
	}
	frontend, route, timerText, status := s.word(), s.word(), s.word(), s.word()
	if strings.Contains(frontend, " ") {
		return ErrForeign // a request line, in a format of the user's own
	}
	var timers haproxyTimers
	_, server, routed := strings.Cut(route, "/")
	if h.tcp && routed && strings.Count(timerText, "/") == 2 {
		parts := strings.Split(timerText, "/")
		r.Upstream, r.Partial = route, s.rest == ""
		return tcpTimers(parts[0], parts[1], parts[2]).fill("", "", server, r)
	}
	if h.tcp || !routed || strings.Count(timerText, "/") != len(timers)-1 {
		return ErrNotAccess // the other log, or a failed handshake
	}
	for i := range timers {
		timers[i], timerText, _ = strings.Cut(timerText, "/")
	}
	_, request, found := strings.Cut(s.rest, ` "`) // HAProxy escapes quotes in captured headers
	request, _, closed := strings.Cut(request, `"`)
	r.Partial, r.Upstream = !found || !closed, route
	return timers.fill(request, status, server, r)
}

// splitCLF reads the layout of "option httplog clf". Its milliseconds are those of the
// connection's start, and not of the request's, so they are left alone.
//
//	client - - [start] "request" status size "" "" port millis "frontend" "backend" "server" TR Tw Tc Tr Ta ...
func (h haproxy) splitCLF(line string, r *Record) error {
	const server = 6 // among the fields after the size
	when, s, ok := bracketedTime(line)
	if !ok {
		return ErrForeign
	}
	request, status, _ := s.word(), s.word(), s.word()
	var buffer [maxTail]field
	var timers haproxyTimers
	tail := tailFields(&s, buffer[:0])
	if len(tail) <= server+len(timers)+1 || tail[0].text != "" || tail[1].text != "" || !isInteger(tail[3].text) || !tail[server].quoted {
		return ErrForeign
	}
	if (request == "TCP ") != h.tcp {
		return ErrNotAccess
	}
	for i := range timers {
		timers[i] = tail[server+1+i].text
	}
	if h.tcp { // which has Th, Tw, Tc and Tt in that place
		timers = *tcpTimers(timers[1], timers[2], timers[3])
	}
	r.timeText, r.Partial, r.Upstream = when, s.unclosed, tail[server-1].text+"/"+tail[server].text
	return timers.fill(request, status, tail[server].text, r)
}

func tcpTimers(queue, connect, total string) *haproxyTimers {
	return &haproxyTimers{"0", queue, connect, "0", total}
}

func (t *haproxyTimers) fill(request, status, server string, r *Record) error {
	var times [len(t)]time.Duration
	for i, text := range t {
		millis, err := strconv.ParseInt(text, 10, 32)
		if err != nil {
			return ErrBadDuration
		}
		times[i] = time.Duration(millis) * time.Millisecond
	}
	receive, queue, connect, total := times[0], times[1], times[2], times[4]
	r.Timed, r.Duration, r.Wait = total >= 0, max(total, 0), max(receive, 0)+max(queue, 0)
	r.Method, r.Path, r.Fate, r.detail = requestMethod(request), requestPath(request), fateOf(status, request), t[4]
	if connect < 0 || strings.HasPrefix(server, "<") { // <NOSRV>, <STATS>, <CACHE>
		r.Fate = Unserved
	}
	return nil
}

func (h haproxy) tune(sample []Record) error {
	h.checkFixed(h.hints.DurationUnit != 0)
	if h.tcp {
		h.warnf("This is a TCP log, so each connection is replayed as one request that holds its server until it closes.")
	}
	h.checkLogASAP(slices.ContainsFunc(sample, endsEarly))
	return nil
}

// endsEarly reports whether HAProxy logged a request before its end, which it marks with a plus sign.
func endsEarly(r Record) bool { return strings.Contains(r.detail, "+") }

func (l *Layout) checkLogASAP(on bool) {
	if on {
		l.warnf("HAProxy's option logasap is on, so durations end at the response's headers and understate the load.")
	}
}

// envoy reads the default text logs of Envoy and Istio. Istio adds fields after the flags.
//
//	[start] "request" status flags ... received sent duration upstream-time "xff" "agent" "id" "authority" "upstream" ...
type envoy struct{ *Layout }

const meshWarning = "The log has both inbound and outbound requests of a mesh, which go to different servers. Filter it to one of them first, as with grep 'inbound|'."

func (envoy) split(line string, r *Record) error {
	when, s, ok := bracketedTime(line)
	if !ok {
		return ErrForeign
	}
	request, status, flags := s.word(), s.word(), s.word()
	if !isInteger(status) && status != "-" || isInteger(flags) {
		return ErrForeign
	}
	var buffer [maxTail]field
	tail := tailFields(&s, buffer[:0])
	const numbers, texts = 4, 5
	for ; len(tail) >= numbers+texts; tail = tail[1:] {
		if !isInteger(tail[0].text) || !isInteger(tail[1].text) || tail[2].quoted || tail[3].quoted || !tail[numbers].quoted {
			continue
		}
		r.timeText, r.durationText, r.detail = when, tail[2].text, line
		r.Method, r.Path, r.Fate, r.Partial = requestMethod(request), requestPath(request), fateOf(status, request), s.unclosed
		if r.Upstream = tail[numbers+texts-1].text; absent(r.Upstream) || neverConnected(status, flags) {
			r.Fate = Unserved
		} else if request == "- - -" { // a TCP connection
			r.Fate = Upgraded
		}
		return nil
	}
	return ErrForeign
}

// neverConnected reports whether Envoy chose an upstream and could not connect to it.
// The duration is then a wait for the connection, and no work.
func neverConnected(status, flags string) bool {
	return status == "503" && slices.Contains(strings.Split(flags, ","), "UF")
}

func (e envoy) tune(sample []Record) error {
	e.checkFixed(false)
	if e.unit == 0 {
		e.unit = time.Millisecond
	}
	lines := make([]string, len(sample))
	for i, r := range sample {
		lines[i] = r.detail
	}
	e.checkMesh(lines)
	return nil
}

func (l *Layout) checkMesh(lines []string) {
	has := func(direction string) bool {
		return slices.ContainsFunc(lines, func(line string) bool { return strings.Contains(line, direction) })
	}
	if has("inbound|") && has("outbound|") {
		l.warnf(meshWarning)
	}
}

// alb reads the logs of AWS's Application Load Balancer, and of the Classic one,
// which lacks the type and stamps the start.
//
//	type end balancer client target request-time target-time response-time status ... "request" ... start ...
type alb struct{ *Layout }

// Positions of ALB's fields, counted from its first time.
const (
	albClient  = 2
	albTarget  = 3
	albTimers  = 4
	albStatus  = 7
	albRequest = 11
	albStart   = 20
)

func (a alb) split(line string, r *Record) error {
	var buffer [maxTail]field
	s := scanner{rest: line}
	fields := tailFields(&s, buffer[:0])
	kind := ""
	for !albShaped(fields) {
		if len(fields) <= albRequest {
			return ErrForeign
		}
		kind, fields = fields[0].text, fields[1:]
	}
	request := fields[albRequest].text
	r.Upstream = fields[albTarget].text
	r.timeText, r.AtEnd, r.Partial = fields[0].text, strings.HasPrefix(fields[1].text, "app/"), s.unclosed
	r.Method, r.Path, r.Fate, r.Timed = requestMethod(request), requestPath(request), fateOf(fields[albStatus].text, request), true
	for _, timer := range fields[albTimers : albTimers+3] {
		part, err := stamp.Point.Duration(timer.text, time.Second) // -1 if the request did not get that far
		r.Duration, r.Timed = r.Duration+min(part, MaxDuration), r.Timed && err == nil
	}
	switch {
	case kind == "ws" || kind == "wss":
		r.Fate = Upgraded
	case fields[albStatus].text == "504": // Classic logs no instance for one that timed out
	case fields[albTimers].text == "-1" && fields[albTarget].text == "-":
		r.Fate = Unserved
	case fields[albStatus].text == "-" && strings.HasPrefix(request, "- - -"):
		r.Fate = Upgraded // Classic's TCP listener, whose timers cover only the connecting
	}
	if len(fields) <= albStart {
		return nil
	}
	if start, err := a.hints.Clock.Parse(fields[albStart].text); err == nil && a.hints.Stamped != "end" {
		if !r.Timed && r.Fate != Unserved { // a timeout, which held its server all the while
			end, err := a.hints.Clock.Parse(r.timeText)
			r.Duration, r.Timed = max(time.Duration(end.Nanos-start.Nanos), 0), err == nil
		}
		r.timeText, r.AtEnd = fields[albStart].text, false
	}
	return nil
}

func albShaped(f []field) bool {
	return len(f) > albRequest && f[albRequest].quoted && !f[albRequest-1].quoted &&
		len(f[0].text) > len("2006-01-02T15:04:05") && f[0].text[10] == 'T' && strings.Contains(f[albClient].text, ":") &&
		(f[albTimers].text == "-1" || strings.Contains(f[albTimers].text, ".")) && isInteger(f[albRequest-1].text)
}

func (a alb) tune([]Record) error {
	a.checkFixed(a.hints.DurationUnit != 0)
	return nil
}

// checkFixed warns of hints that a format with fixed fields cannot follow.
func (l *Layout) checkFixed(unitIgnored bool) {
	if h := l.hints; unitIgnored || h.Time != "" || h.Path != "" || h.Duration != "" && h.Duration != noColumn {
		l.warnf("The %s format has fixed fields, so flags that name a column or its unit do not apply to it.", l.Name)
	}
}
