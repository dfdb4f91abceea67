package stream

import (
	"bytes"
	"net/http"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

const (
	// headSize is how much of a line shows whether it has an error.
	headSize = 64
	// lastWords is how many events may follow an error, such as the usage and [DONE]. A stream that
	// goes on for longer has only told of an error, as a feed of logs does.
	lastWords = 4
)

// events reads server-sent events. LLM servers give an error in one of these ways:
//
//	data: {"error": {"code": 500, ...}}    vLLM, SGLang and llama.cpp
//	event: error                           the same in Anthropic's style, with the error in the data
//	data: {"type": "error", ...}           that data alone
//	data: {"object": "error", ...}         as in SGLang's whole answers
//	event: response.failed                 OpenAI's responses
//	error: {"code": 500, ...}              older releases of llama.cpp
type events struct {
	Reading
	unfinished []byte // the start of a line that has not ended yet
	afterCR    bool   // a line feed would be part of the last line's end
	named      bool   // the present event's name says that it is an error
	sinceError int
}

func (*events) Trailer() http.Header { return nil }

func (s *events) Scan(p []byte) Reading {
	// A line ends with CR, LF or both. Each is searched for again only once it has been passed.
	cr, lf := -1, -1
	for start := 0; start < len(p); {
		if cr < start {
			cr = next(p, start, '\r')
		}
		if s.Begun && s.Status == http.StatusOK && !s.named && len(s.unfinished) == 0 && !s.afterCR {
			start = skipTokens(p[:cr], start)
		}
		if lf < start {
			lf = next(p, start, '\n')
		}
		end := min(cr, lf)
		line, paired := p[start:end], s.afterCR && lf == start
		s.afterCR, start = end == cr && end < len(p), end+1
		switch {
		case paired:
		case end == len(p):
			s.extend(line)
		case len(s.unfinished) == 0:
			s.read(line)
		default:
			s.extend(line)
			s.read(s.unfinished)
			s.unfinished = s.unfinished[:0]
		}
	}
	return s.Reading
}

// mayOpenError has the initials of the members that [opensWithError] looks for.
var mayOpenError = [256]bool{'e': true, 'o': true, 't': true}

// skipTokens returns the end of the events from start on that plainly have no error, as nearly all
// of an LLM's do. That takes about half the time of reading them as lines.
func skipTokens(p []byte, start int) int {
	const opening = `data: {"`
	for rest := p[start:]; len(rest) > len(opening) && string(rest[:len(opening)]) == opening && !mayOpenError[rest[len(opening)]]; rest = p[start:] {
		end := bytes.IndexByte(rest, '\n')
		if end < 0 || end+1 == len(rest) || rest[end+1] != '\n' {
			break
		}
		start += end + 2
	}
	return start
}

// next returns the place of a byte from start on, or len(p).
func next(p []byte, start int, b byte) int {
	if i := bytes.IndexByte(p[start:], b); i >= 0 {
		return start + i
	}
	return len(p)
}

// extend adds to a line that comes in pieces. Only the head is kept, unless it has an error.
func (s *events) extend(piece []byte) {
	before := len(s.unfinished)
	if s.unfinished = keep(s.unfinished, piece, headSize); len(s.unfinished) == 0 {
		return
	}
	s.Begun = s.Begun || s.unfinished[0] != ':'
	if _, isError := s.errorIn(s.unfinished); isError {
		s.unfinished = keep(s.unfinished, piece[len(s.unfinished)-before:], maxKept)
	}
}

func (s *events) read(line []byte) {
	if len(line) == 0 {
		s.named = false
		return
	}
	s.Begun = s.Begun || line[0] != ':'
	if start, isError := s.errorIn(line); isError {
		s.Status, s.sinceError, s.named = statusOfError(line[start:min(len(line), maxKept)]), 0, false
	} else if line[0] == 'd' && s.Status != http.StatusOK {
		if s.sinceError++; s.sinceError > lastWords {
			s.Status = http.StatusOK
		}
	} else if name, ok := bytes.CutPrefix(head(line), []byte("event:")); ok {
		if name = bytes.TrimSpace(name); string(name) == "error" || string(name) == "response.failed" {
			s.Status, s.sinceError, s.named = http.StatusInternalServerError, 0, true
		}
	}
}

func head(line []byte) []byte { return line[:min(len(line), headSize)] }

// errorIn reports whether a line has an error, and where its JSON starts.
func (s *events) errorIn(line []byte) (start int, isError bool) {
	field := bytes.TrimPrefix(head(line), []byte("\ufeff")) // A stream may begin with a byte order mark.
	if data, ok := bytes.CutPrefix(field, []byte("data:")); ok {
		return len(head(line)) - len(data), s.named || opensWithError(data)
	}
	data, ok := bytes.CutPrefix(field, []byte("error:"))
	return len(head(line)) - len(data), ok
}

// opensWithError reports whether the first member of some JSON is an error that is not empty, or
// gives "error" as the kind of the whole. Generated text is never in that place.
func opensWithError(data []byte) bool {
	data, isObject := bytes.CutPrefix(skipSpaces(data), []byte("{"))
	name, value, _ := bytes.Cut(skipSpaces(data), []byte(":"))
	switch value = skipSpaces(value); string(bytes.TrimSpace(name)) {
	case `"error"`:
		return isObject && len(value) > 1 && (value[0] == '{' && value[1] != '}' || value[0] == '"' && value[1] != '"')
	case `"type"`, `"object"`:
		return isObject && bytes.HasPrefix(value, []byte(`"error"`))
	}
	return false
}

func skipSpaces(p []byte) []byte {
	for len(p) > 0 && p[0] == ' ' {
		p = p[1:]
	}
	return p
}

// callersFaults are in the types and codes of errors that blame the request, such as invalid_request_error.
var callersFaults = []string{"invalid", "badrequest", "notfound", "authentication", "permission", "context", "toolarge", "validation"}

// statusOfError returns an error's code, if that is an HTTP status. Otherwise it takes the error to
// be the server's, unless its type blames the request.
func statusOfError(data []byte) int {
	cause := gjson.ParseBytes(data)
	for _, path := range []string{"response", "error"} {
		if inner := cause.Get(path); inner.IsObject() {
			cause = inner
		}
	}
	code := cause.Get("code")
	if status := code.Int(); status >= http.StatusBadRequest && status < 600 {
		return int(status)
	}
	names := strings.ToLower(strings.ReplaceAll(cause.Get("type").Str+" "+code.Str, "_", ""))
	if slices.ContainsFunc(callersFaults, func(word string) bool { return strings.Contains(names, word) }) {
		return http.StatusBadRequest
	}
	return http.StatusInternalServerError
}
