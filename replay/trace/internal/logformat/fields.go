package logformat

import "strings"

// field is a word of a text log, or a quoted string without its quotes.
type field struct {
	text   string
	quoted bool
}

// scanner yields the fields of a line.
type scanner struct {
	rest string
	// unclosed says that the line ended inside quotes.
	unclosed bool
}

func (s *scanner) next() (f field, ok bool) {
	for s.rest != "" && isSpace(s.rest[0]) {
		s.rest = s.rest[1:]
	}
	if s.rest == "" {
		return field{}, false
	}
	if s.rest[0] == '"' {
		return field{s.quoted(), true}, true
	}
	for i := 0; i < len(s.rest); i++ {
		switch {
		case isSpace(s.rest[i]):
			f.text, s.rest = s.rest[:i], s.rest[i:]
			return f, true
		case s.rest[i] == '"' && s.rest[i-1] == '=': // key="a value"
			i += 1 + strings.IndexByte(s.rest[i+1:], '"')
		}
	}
	f.text, s.rest = s.rest, ""
	return f, true
}

// word returns the next field's text, or "" at the end.
func (s *scanner) word() string {
	f, _ := s.next()
	return f.text
}

// quoted consumes a quoted string. Apache escapes a quote within it and Envoy does
// not, so it ends at a quote that is not escaped and that ends a word.
func (s *scanner) quoted() (text string) {
	for from := 1; ; {
		i := strings.IndexByte(s.rest[from:], '"')
		if i < 0 {
			text, s.rest, s.unclosed = s.rest[1:], "", true
			return text
		}
		end := from + i
		text, from = s.rest[1:end], end+1
		escaped := (len(text)-len(strings.TrimRight(text, `\`)))%2 == 1
		if from == len(s.rest) || !escaped && isSpace(s.rest[from]) {
			s.rest = s.rest[from:]
			return text
		}
	}
}

func isSpace(b byte) bool { return b == ' ' || b == '\t' }

func isInteger(s string) bool {
	for i := range len(s) {
		if s[i]-'0' > 9 {
			return false
		}
	}
	return s != ""
}

// bracketedTime finds `[time] "request"`, whatever a logging system has put before it.
func bracketedTime(line string) (when string, after scanner, ok bool) {
	for from := 0; ; {
		i := strings.IndexByte(line[from:], ']')
		if i < 0 {
			return "", scanner{}, false
		}
		end := from + i
		rest := strings.TrimLeft(line[end+1:], " \t")
		if start := strings.LastIndexByte(line[from:end], '['); start >= 0 && strings.HasPrefix(rest, `"`) {
			return line[from+start+1 : end], scanner{rest: rest}, true
		}
		from = end + 1
	}
}

// requestPath returns the path of a request line, or of a bare target. It drops the
// scheme and host, which HAProxy and load balancers log for HTTP/2.
func requestPath(request string) string {
	if method, rest, ok := strings.Cut(request, " "); ok && !strings.Contains(method, "/") {
		request, _, _ = strings.Cut(rest, " ")
	}
	if strings.HasPrefix(request, "/") {
		return request
	}
	if _, rest, ok := strings.Cut(request, "://"); ok {
		if i := strings.IndexByte(rest, '/'); i >= 0 {
			return rest[i:]
		}
		return "/"
	}
	return request
}

// requestMethod returns the method of a request line, or "" for a bare target.
func requestMethod(request string) string {
	if method, _, ok := strings.Cut(request, " "); ok && !strings.Contains(method, "/") {
		return method
	}
	return ""
}

// plainStatus undoes a data frame's habit of writing 101 as 101.0.
func plainStatus(status string) string { return strings.TrimSuffix(status, ".0") }

// traefikUpgrade is the status that Traefik logs for a WebSocket, whose 101 is written
// to the bare connection, past its logger.
const traefikUpgrade = "0"

// fateOf judges a request by its status and its request line or method.
func fateOf(status, request string) Fate {
	if status == "101" || strings.HasPrefix(request, "CONNECT") && strings.HasPrefix(status, "2") {
		return Upgraded
	}
	return Served
}
