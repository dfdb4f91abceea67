package logformat

import (
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
)

// dialect is the way in which one server's configuration describes a log line.
type dialect struct {
	name string
	// variable matches any variable. Its groups, joined, are the name that meanings know.
	variable *regexp.Regexp
	// meanings is searched in order, and of two variables for one role the earlier is used.
	meanings []meaning
	// quotes says that any value may be in quotes that the format does not show.
	quotes bool
}

// meaning describes the variables whose whole name matches a regular expression.
type meaning struct {
	names string
	role  role // or noRole
	// shape is a regular expression for the values. Without one, a value is a word, or
	// else all the text up to what follows it in the format, if that is not a space.
	shape string
	unit  time.Duration // of a duration
	atEnd bool          // of a time
	// piece says that adjacent variables may be parts of one time.
	piece bool
}

const noRole role = -1

// The shapes of values.
const (
	numberShape  = `[-+]?[\d.]*\d|-`
	unixShape    = `\d{9,}(?:\.\d+)?`
	clfShape     = `\d\d/\w{3}/\d{4}:[\d:.]+(?: [-+]\d{4})?`
	emptyShape   = `(?:)`
	textShape    = `.*?`
	requestShape = `\S+ \S+ HTTP/[\d.]+|.*?`
	// NGINX has a value for each server that it tried.
	triesShape  = `[^\s"]*?(?:(?:,| :) [^\s"]+?)*`
	timersShape = `(?:[\d.]+|-|)(?:(?:,| :) (?:[\d.]+|-))*`
	// capturesShape is that of HAProxy's captured headers. If there are none, their space is left out too.
	capturesShape = `(?:"?\{.*?\}"?)?`
)

// dialects are told apart by how much of a format they know. The earlier wins a tie.
var dialects = []dialect{
	{name: "nginx", variable: regexp.MustCompile(`\$(?:\{(\w+)\}|(\w+))`), meanings: []meaning{
		{names: "msec", role: roleTime, shape: unixShape, atEnd: true},
		{names: "time_iso8601", role: roleTime, shape: `\d{4}-[\d-]+T[\d:.]+(?:Z|[-+][\d:]+)`, atEnd: true},
		{names: "time_local", role: roleTime, shape: clfShape, atEnd: true},
		{names: "request_time", role: roleDuration, shape: numberShape, unit: time.Second},
		{names: "session_time", role: roleDuration, shape: numberShape, unit: time.Second},
		{names: "upstream_response_time", role: roleDuration, shape: timersShape, unit: time.Second},
		{names: `upstream_\w+_time`, role: noRole, shape: timersShape, unit: time.Second},
		{names: "request", role: rolePath, shape: requestShape},
		{names: "request_uri", role: rolePath},
		{names: "uri|document_uri", role: rolePath},
		{names: "request_method", role: roleMethod},
		{names: "status", role: roleStatus, shape: numberShape},
		{names: "upstream_addr", role: roleUpstream, shape: triesShape},
		{names: "dway_class", role: roleClass},
		{names: "http_priority", role: rolePriority, shape: textShape},
		{names: `(sent_|upstream_)?http_\w+|remote_user|proxy_add_x_forwarded_for|request_body`, role: noRole, shape: textShape},
		{names: `upstream_\w+`, role: noRole, shape: triesShape},
	}},
	{name: "apache", variable: regexp.MustCompile(`%[<>!\d,]*(\{[^}]*\})?[<>]?(\^\w\w|[a-zA-Z])`), meanings: []meaning{
		{names: `\{(begin:)?[mu]sec\}t`, role: roleTime, shape: unixShape},
		{names: `\{end:[mu]sec\}t`, role: roleTime, shape: unixShape, atEnd: true},
		{names: `\{(begin:|end:)?[mu]sec_frac\}t`, role: noRole, shape: `\d+`, piece: true},
		{names: `\{end:.+\}t`, role: roleTime, shape: `.+?`, atEnd: true, piece: true},
		{names: `\{end:?\}t`, role: roleTime, shape: `\[` + clfShape + `\]`, atEnd: true},
		{names: `(\{(begin:?)?\})?t`, role: roleTime, shape: `\[` + clfShape + `\]`},
		{names: `\{.+\}t`, role: roleTime, shape: `.+?`, piece: true},
		{names: `D|\{us\}T`, role: roleDuration, shape: numberShape, unit: time.Microsecond},
		{names: `\{ms\}T`, role: roleDuration, shape: numberShape, unit: time.Millisecond},
		{names: `(\{(s|fracsec)\})?T`, role: roleDuration, shape: numberShape, unit: time.Second},
		{names: "r", role: rolePath, shape: requestShape},
		{names: "U", role: rolePath},
		{names: "m", role: roleMethod},
		{names: "s", role: roleStatus, shape: numberShape},
		{names: `\{BALANCER_WORKER_(NAME|ROUTE)\}e`, role: roleServer},
		{names: `\{(?i:priority)\}i`, role: rolePriority, shape: textShape},
		{names: `\{.+\}[ioenC]|u`, role: noRole, shape: textShape},
		{names: `[ahlbBOIv]`, role: noRole},
	}},
	{name: "uwsgi", variable: regexp.MustCompile(`%\(([\w.]+)\)`), meanings: []meaning{
		{names: "tmicros|tmsecs", role: roleTime, shape: unixShape},
		{names: "time", role: roleTime, shape: unixShape},
		{names: "ltime", role: roleTime, shape: clfShape},
		{names: "ctime", role: roleTime, shape: `\w{3} \w{3} +\d+ [\d:]+ \d{4}`},
		{names: "ftime", role: roleTime, shape: clfShape + `|.+?`},
		{names: "epoch", role: roleTime, shape: unixShape, atEnd: true},
		{names: "micros", role: roleDuration, shape: numberShape, unit: time.Microsecond},
		{names: "secs", role: roleDuration, shape: numberShape, unit: time.Second},
		{names: "msecs", role: roleDuration, shape: numberShape, unit: time.Millisecond},
		{names: "uri", role: rolePath},
		{names: "method", role: roleMethod},
		{names: "status", role: roleStatus, shape: numberShape},
		{names: `uagent|user|var\..+`, role: noRole, shape: textShape},
	}},
	{name: "gunicorn", variable: regexp.MustCompile(`%\((\w|\{[^}]*\}\w)\)s`), meanings: []meaning{
		{names: "t", role: roleTime, shape: `\[` + clfShape + `\]`, atEnd: true},
		{names: "D", role: roleDuration, shape: numberShape, unit: time.Microsecond},
		{names: "L", role: roleDuration, shape: numberShape, unit: time.Second},
		{names: "M", role: roleDuration, shape: numberShape, unit: time.Millisecond},
		{names: "T", role: roleDuration, shape: numberShape, unit: time.Second},
		{names: "r", role: rolePath, shape: requestShape},
		{names: "U", role: rolePath},
		{names: "m", role: roleMethod},
		{names: "s", role: roleStatus, shape: numberShape},
		{names: `\{(?i:priority)\}i`, role: rolePriority, shape: textShape},
		{names: `\{.+\}\w|[au]`, role: noRole, shape: textShape},
		{names: `\w`, role: noRole},
	}},
	{name: "haproxy", quotes: true, variable: regexp.MustCompile(`%(?:\([\w:]*\))?(?:\{[-+\w,]*\})?(\[[^\]]*\]|[a-zA-Z]+)`), meanings: []meaning{
		{names: "tr", role: roleTime, shape: clfShape},
		{names: "t", role: roleTime, shape: clfShape},
		{names: "Ts", role: roleTime, shape: unixShape, piece: true},
		{names: "ms", role: noRole, shape: `\d+`, piece: true},
		{names: "trg|trl", role: roleTime, shape: clfShape},
		{names: "T|Tl", role: roleTime, shape: clfShape},
		{names: "Ta", role: roleDuration, shape: numberShape, unit: time.Millisecond},
		{names: "Tu", role: roleDuration, shape: numberShape, unit: time.Millisecond},
		{names: "Tt", role: roleDuration, shape: numberShape, unit: time.Millisecond},
		{names: "Tr", role: roleDuration, shape: numberShape, unit: time.Millisecond},
		{names: "T[Rqwchid]", role: noRole, shape: numberShape, unit: time.Millisecond},
		{names: "r", role: rolePath, shape: requestShape},
		{names: "HU|HP|HPO", role: rolePath},
		{names: "HM", role: roleMethod},
		{names: "ST", role: roleStatus, shape: numberShape},
		{names: "s", role: roleServer},
		{names: "si", role: roleServer},
		{names: "hr|hs", role: noRole, shape: capturesShape},
		{names: "o", role: noRole, shape: emptyShape}, // sets flags, and writes nothing
		{names: `\[.*\]|hrl|hsl`, role: noRole, shape: textShape},
		{names: "[cfbs][ipcq]|ft|b|B|ac|rc|tsc?", role: noRole},
	}},
}

// namePatterns has the names of every meaning, compiled when a format is first given.
var namePatterns = sync.OnceValue(func() map[string]*regexp.Regexp {
	patterns := map[string]*regexp.Regexp{}
	for _, d := range dialects {
		for _, m := range d.meanings {
			patterns[m.names] = regexp.MustCompile(`^(?:` + m.names + `)$`)
		}
	}
	return patterns
})

// explain returns what a variable means, and its rank among the meanings, which is -1 if it has none.
func (d *dialect) explain(name string) (m meaning, rank int) {
	rank = slices.IndexFunc(d.meanings, func(m meaning) bool { return namePatterns()[m.names].MatchString(name) })
	if rank < 0 {
		return meaning{role: noRole}, rank
	}
	return d.meanings[rank], rank
}

// Directives and strings, as the servers' configurations write them.
var (
	directiveStart = regexp.MustCompile(`^(?:log_format\s+[\w.-]+(?:\s+escape=\w+)?\s|(?i:LogFormat|log-format|access_log_format)\s*[=:\s])\s*`)
	quotedString   = regexp.MustCompile(`^(?s:'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)")\s*`)
	directiveEnd   = regexp.MustCompile(`^[\w-]*\s*;?\s*(?:#.*)?$`) // Apache's nickname, or NGINX's semicolon
	escapes        = strings.NewReplacer("\\\r\n", "", "\\\n", "", `\"`, `"`, `\'`, `'`, `\t`, "\t", `\n`, "", `\ `, " ", `\\`, `\`)
)

// formatString returns the format within a line of configuration. The directive and the quotes are optional.
func formatString(config string) string {
	config = strings.TrimSpace(config)
	start := directiveStart.FindString(config)
	bare := config[len(start):]
	rest, joined, parts := bare, "", 0
	for match := quotedString.FindStringSubmatch(rest); match != nil; match = quotedString.FindStringSubmatch(rest) {
		rest, joined, parts = rest[len(match[0]):], joined+match[1]+match[2], parts+1
	}
	// Only NGINX joins strings. Elsewhere, as in "%t" "%r", the quotes are part of the format.
	nginx := strings.HasPrefix(start, "log_format")
	if parts > 0 && directiveEnd.MatchString(rest) && (parts == 1 || nginx || bare[0] == '\'') {
		bare = joined
	} else if nginx {
		bare = strings.TrimSuffix(bare, ";")
	}
	return strings.TrimSpace(escapes.Replace(bare))
}
