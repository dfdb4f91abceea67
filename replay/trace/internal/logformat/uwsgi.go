package logformat

import "strings"

// uwsgi reads uWSGI's default log, whose stamp marks the start. With log-micros, it has micros for msecs.
//
//	[pid: 7|app: 0|req: 1/1] client (user) {30 vars in 400 bytes} [start] GET /a => generated 20 bytes in 12 msecs (HTTP/1.1 200) ...
type uwsgi struct{ *Layout }

func (uwsgi) split(line string, r *Record) error {
	rest, whole := line, true
	until := func(mark string) (before string) {
		var found bool
		before, rest, found = strings.Cut(rest, mark)
		whole = whole && found
		return before
	}
	until("[pid: ")
	until(" bytes} [")
	when, request := until("] "), until(" => generated ")
	until(" bytes in ")
	amount, unit := until(" "), until(" ")
	answer := until(" headers in ") // which may start with "via sendfile()"
	if !whole {
		return ErrForeign
	}
	answer = answer[:max(strings.LastIndexByte(answer, ')'), 0)]
	status := answer[strings.LastIndexByte(answer, ' ')+1:]
	r.timeText, r.durationText = when, amount+unit
	r.Method, r.Path, r.Fate = requestMethod(request), requestPath(request), fateOf(status, request)
	return nil
}

func (u uwsgi) tune([]Record) error {
	u.checkFixed(u.hints.DurationUnit != 0)
	return nil
}
