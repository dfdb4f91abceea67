package logformat

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// role is what a column means.
type role int

const (
	roleTime role = iota
	roleDate      // if the date stands apart from the time of day
	roleEnd
	roleDuration
	roleWait
	roleInput
	roleOutput
	rolePath
	roleClass
	rolePriority
	roleStatus
	roleUpstream
	roleProtocol
	roleCount
)

// knownNames lists each role's names as normalize leaves them, the best first.
var knownNames = [roleCount][]string{
	roleTime: {
		"arrival", "arrivaltime", "arrivedat", "arrivaltimestamp", "starttime", "start", "startedat", "startutc", "starttimestamp",
		"requeststart", "edgestarttimestamp", "msec", "timestamp", "ts", "time", "datetime", "timeiso8601", "timelocal",
		"timeutc", "timestamputc", "eventtime", "createdat", "unixtime", "epoch", "offset", "t", "date",
	},
	roleDate: {"date", "day"},
	roleEnd:  {"endtime", "end", "endedat", "endtimestamp", "finishtime", "finishedat", "completedat"},
	roleDuration: {
		"servicetime", "service", "duration", "requestduration", "requesttime", "responsetime", "latency",
		"elapsed", "elapsedtime", "timetaken", "processingtime", "took", "rt", "upstreamresponsetime",
	},
	roleWait:     {"dwaywaitms"},
	roleInput:    {"contexttokens", "requesttokens", "inputlength", "inputtokens", "prompttokens", "numprefilltokens"},
	roleOutput:   {"generatedtokens", "responsetokens", "outputlength", "outputtokens", "completiontokens", "numdecodetokens"},
	rolePath:     {"path", "requestpath", "uri", "requesturi", "url", "requesturl", "endpoint", "route", "request"},
	roleClass:    {"dwayclass", "class"},
	rolePriority: {"priority", "httppriority"},
	roleStatus:   {"status", "statuscode", "responsecode", "downstreamstatus"},
	roleUpstream: {"upstreamhost", "upstreamaddr"},
	roleProtocol: {"protocol"},
}

// startNames is the number of time names, from the first, that mean a request's start.
const startNames = 11

// profile is a published table whose names and units are known.
type profile struct {
	name                   string
	columns                []string
	timeUnit, durationUnit time.Duration
	atEnd, exact           bool
}

var profiles = []profile{
	{name: "azure-llm", columns: []string{"timestamp", "contexttokens", "generatedtokens"}},
	{name: "burstgpt", columns: []string{"timestamp", "requesttokens", "responsetokens"}, timeUnit: time.Second, durationUnit: time.Second},
	{name: "mooncake", columns: []string{"timestamp", "inputlength", "outputlength"}, timeUnit: time.Millisecond, exact: true},
	{name: "envoy-json", columns: []string{"starttime", "responseflags"}, durationUnit: time.Millisecond},
	{name: "envoy-json", columns: []string{"starttime", "responsecode", "upstreamhost"}, durationUnit: time.Millisecond},
	// NGINX's variables and Traefik's fields, which keep the name of their container.
	{columns: []string{"requesttime", "timelocal"}, durationUnit: time.Second, atEnd: true},
	{columns: []string{"requesttime", "timeiso8601"}, durationUnit: time.Second, atEnd: true},
	{columns: []string{"requesttime", "msec"}, durationUnit: time.Second, atEnd: true},
	{columns: []string{"requesttime", "remoteaddr"}, durationUnit: time.Second, atEnd: true},
	{columns: []string{"startutc", "downstreamstatus"}, durationUnit: time.Nanosecond},
}

// normalize keeps a name's letters and digits, in lower case.
func normalize(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// suffixUnit returns the unit that ends a name, as in "wait_ms", "Wait (s)" or "waitMs".
func suffixUnit(name string) time.Duration {
	name = strings.TrimRight(name, " )]")
	for i, r := range name {
		if i > 0 && (unicode.IsUpper(r) && name[i-1]-'a' < 26 || strings.ContainsRune(" _-.([/", rune(name[i-1]))) {
			if unit, ok := stamp.Unit(name[i:]); ok {
				return unit
			}
		}
	}
	return 0
}

// columns says which column has each role, and what unit its name states.
type columns struct {
	names []string
	index [roleCount]int // -1 for none
	units [roleCount]time.Duration
	// start says that the time column's name speaks of the start.
	start bool
}

func (c *columns) has(r role) bool { return c.index[r] >= 0 }

func (c *columns) name(r role) string { return c.names[c.index[r]] }

// found counts the roles that have a column.
func (c *columns) found() (n int) {
	for r := range roleCount {
		if c.has(r) {
			n++
		}
	}
	return n
}

// findColumns gives roles to named columns. It returns what it found even with an error.
func findColumns(names []string, h *Hints) (c columns, err error) {
	c.names = names
	plain := make([]string, len(names))
	for i, name := range names {
		plain[i] = normalize(name)
	}
	for r := range roleCount {
		c.index[r] = -1
		c.findKnown(r, plain)
	}
	for _, given := range []struct {
		role       role
		flag, name string
	}{
		{roleTime, "time", h.Time}, {roleDuration, "duration", h.Duration}, {rolePath, "path", h.Path}, {roleClass, "class", h.Class},
		{roleInput, "input-tokens", h.InputTokens}, {roleOutput, "output-tokens", h.OutputTokens},
	} {
		if given.name != "" && !c.findGiven(given.role, given.name, plain) && err == nil {
			err = fmt.Errorf("--%s-column %q is not among the columns, which are %s", given.flag, given.name, c.list())
		}
	}
	if c.index[roleDate] == c.index[roleTime] {
		c.index[roleDate] = -1
	}
	if !c.has(roleTime) {
		c.index[roleTime], c.units[roleTime] = c.index[roleEnd], c.units[roleEnd]
	}
	if err == nil && !c.has(roleTime) {
		err = fmt.Errorf("no column has a name for the time, such as timestamp; choose one with --time-column from %s", c.list())
	}
	return c, err
}

func (c *columns) findKnown(r role, plain []string) {
	timed := r <= roleDuration && r != roleDate
	for rank, known := range knownNames[r] {
		for _, nested := range []bool{false, true} {
			for i, name := range plain {
				if nested {
					name = normalize(c.names[i][strings.LastIndexByte(c.names[i], '.')+1:])
				}
				suffix, ok := strings.CutPrefix(name, known)
				if !ok || r == roleDuration && name == "service" { // usually the name of one
					continue
				}
				unit, stated := stamp.Unit(strings.TrimPrefix(suffix, "in"))
				stated = stated && timed && (suffix != "s" && suffix != "d" || suffixUnit(c.names[i]) != 0) // "durations" is a plural
				if stated || suffix == "" || suffix == "s" && timed && len(known) > 2 {
					if !stated {
						unit = 0
					}
					c.index[r], c.units[r] = i, unit
					c.start = c.start || r == roleTime && rank < startNames
					return
				}
			}
		}
	}
}

// findGiven finds a column by its name, or by its position from 1.
func (c *columns) findGiven(r role, name string, plain []string) bool {
	i := slices.Index(c.names, name)
	if i < 0 && normalize(name) != "" {
		i = slices.Index(plain, normalize(name))
	}
	if position, err := strconv.Atoi(name); i < 0 && err == nil && 1 <= position && position <= len(plain) {
		i = position - 1
	}
	if i != c.index[r] {
		c.index[r], c.units[r], c.start = i, 0, c.start && r != roleTime
		if i >= 0 {
			c.units[r] = suffixUnit(c.names[i])
		}
	}
	return i >= 0 || name == noColumn && r != roleTime
}

func (c *columns) list() string {
	const most = 30
	text := fmt.Sprintf("%.40q", c.names[:min(len(c.names), most)])
	if len(c.names) > most {
		text += " and more"
	}
	return text
}

// profile returns the profile that has the given name, or else that fits the columns.
func (c *columns) profile(name string) profile {
	if i := slices.IndexFunc(profiles, func(p profile) bool { return p.name == name }); i >= 0 && name != "" {
		return profiles[i]
	}
	present := map[string]bool{}
	for _, name := range c.names {
		present[normalize(name)] = true
	}
	for _, p := range profiles {
		if !slices.ContainsFunc(p.columns, func(name string) bool { return !present[name] }) {
			return p
		}
	}
	return profile{}
}
