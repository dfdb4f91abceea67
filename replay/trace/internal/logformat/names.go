package logformat

import (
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
	roleSpare // the duration of a request that lacks roleDuration
	roleWait
	roleInput
	roleOutput
	rolePath
	roleClass
	rolePriority
	roleStatus
	roleUpstream
	roleProtocol
	roleMethod
	roleFlags  // Envoy's
	roleServer // names the upstream, but unlike roleUpstream says nothing by being empty
	roleKey
	roleTenant
	roleBlocks
	roleKind    // tells requests from other entries
	roleCache   // says whether a cache answered
	roleService // names the service that a span belongs to
	roleOrigin  // the status that a CDN got from the server
	roleID
	roleParent // the ID of the entry that this one is a part of
	roleThread // of a load generator
	roleLabel  // a load generator's name for the request
	roleCount
)

// knownNames lists each role's names as normalize leaves them, the best first.
var knownNames = [roleCount][]string{
	roleTime: {
		"arrival", "arrivaltime", "arrivedat", "arrivaltimestamp", "starttime", "start", "startedat", "startutc", "startlocal",
		"starttimestamp", "requeststart", "edgestarttimestamp", "msec", "timestamp", "ts", "time", "datetime", "timeiso8601", "timelocal",
		"timeutc", "timestamputc", "eventtime", "createdat", "unixtime", "epoch", "offset", "t", "date", "lineprefix",
	},
	roleDate: {"date", "day", "datelocal"},
	roleEnd:  {"endtime", "end", "endedat", "endtimestamp", "finishtime", "finishedat", "completedat"},
	roleDuration: {
		"servicetime", "service", "duration", "requestduration", "requesttime", "responsetime", "latency",
		"elapsed", "elapsedtime", "timetaken", "processingtime", "took", "rt", "upstreamresponsetime", "reqtime", "apptime",
	},
	roleWait:     {"dwaywaitms"},
	roleInput:    {"contexttokens", "requesttokens", "inputlength", "inputtokens", "prompttokens", "numprefilltokens"},
	roleOutput:   {"generatedtokens", "responsetokens", "outputlength", "outputtokens", "completiontokens", "numdecodetokens"},
	rolePath:     {"path", "requestpath", "uri", "requesturi", "url", "requesturl", "endpoint", "route", "request", "csuristem", "csuri", "req"},
	roleClass:    {"dwayclass", "class"},
	rolePriority: {"priority", "httppriority"},
	roleStatus:   {"status", "statuscode", "responsecode", "downstreamstatus", "scstatus"},
	roleUpstream: {"upstreamhost", "upstreamaddr", "serviceaddr"},
	roleProtocol: {"protocol"},
	roleMethod:   {"method", "requestmethod", "csmethod"},
	roleFlags:    {"responseflags"},
	roleServer:   {"upstream", "upstreamaddress", "backend"},
	roleBlocks:   {"hashids"},
}

// requestRoles are those that a program's own messages lack.
var requestRoles = []role{roleDuration, roleEnd, rolePath, roleStatus, roleInput, roleOutput}

// startNames is the number of time names, from the first, that mean a request's start.
const startNames = 12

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
