package logformat

import (
	"slices"
	"strconv"
	"strings"
)

// haproxyGuess reads a log-format of the user's own, if it has HAProxy's stamp in brackets
// and a quoted request line. It knows the other fields only where their shape leaves no doubt.
type haproxyGuess struct{ *Layout }

func (haproxyGuess) split(line string, r *Record) error {
	when, before, _ := haproxyStamp(line)
	if when == "" || before != "" && !isSpace(before[len(before)-1]) {
		return ErrForeign
	}
	var request, status, server, early string
	var timers haproxyTimers
	for s := (scanner{rest: line}); s.rest != ""; {
		f, _ := s.next()
		text, slashes := f.text, strings.Count(f.text, "/")
		switch {
		case f.quoted:
			if request == "" && !s.unclosed && strings.Contains(text, " HTTP/") {
				request = text
			}
		case status == "" && len(text) == 3 && isInteger(text) && len(line)-len(s.rest) > len(before):
			status = text
		case early == "" && strings.HasPrefix(text, "+") && isInteger(text[1:]):
			early = text // Only the total time and the size have a plus sign, and the time comes first.
		case slashes == len(timers)-1 && timers[0] == "" && addsUp(text):
			timers = haproxyTimers(strings.Split(text, "/"))
		case slashes == 1 && len(line)-len(s.rest) > len(before):
			if backend, name, _ := strings.Cut(text, "/"); isKey(backend) && name != "" && backend != "HTTP" {
				r.Upstream, server = text, name
			}
		}
	}
	if request == "" {
		return ErrForeign
	}
	if r.timeText = when; timers[0] == "" {
		timers = haproxyTimers{"0", "0", "0", "0", "-1"}
		if early != "" {
			timers[4] = early
		}
	}
	return timers.fill(request, status, server, r)
}

// addsUp tells five timers, of which the last is the total, from five counts of connections.
func addsUp(group string) bool {
	var sum, last int64
	for text := range strings.SplitSeq(group, "/") {
		n, err := strconv.ParseInt(text, 10, 32)
		if err != nil {
			return false
		}
		sum, last = sum+last, max(n, 0)
	}
	return last >= sum
}

func (h haproxyGuess) tune(sample []Record) error {
	h.checkFixed(h.hints.DurationUnit != 0)
	i := slices.IndexFunc(sample, func(r Record) bool { return r.Timed })
	if i < 0 {
		h.warnf("The lines have a log-format of their own, in which no field is clearly a duration. If one is, give HAProxy's log-format line with --log-format.")
		return nil
	}
	h.warnf("The lines have a log-format of their own. A field such as %.20q is taken as the total time, in milliseconds. "+
		"To be sure, give HAProxy's log-format line with --log-format.", sample[i].detail)
	h.checkLogASAP(slices.ContainsFunc(sample, endsEarly))
	return nil
}
