package trace

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dwaylb/dway/replay/trace/internal/logformat"
)

// MaxUpstreams is the most upstreams that a [Summary] names.
const MaxUpstreams = 4096

// maxUpstreamName allows for a DNS name of 253 bytes with a scheme and a port.
const maxUpstreamName = 300

// Upstream is a server that a log names, and the number of requests that it got.
// A request that was retried counts for its last server.
type Upstream struct {
	Name     string
	Requests int64
}

// upstreamCounts counts requests by upstream, for the first MaxUpstreams that it meets.
type upstreamCounts struct {
	list   []Upstream
	index  map[string]int
	others int64
}

// lastUpstream returns the server that answered. NGINX separates the servers of retries by
// commas, and those of internal redirects by colons, with a space after either.
func lastUpstream(field string) string {
	name := field[strings.LastIndexByte(field, ' ')+1:]
	if before := field[:len(field)-len(name)]; !strings.HasSuffix(before, ", ") && !strings.HasSuffix(before, " : ") {
		name = field
	}
	return name[:min(len(name), maxUpstreamName)]
}

// addLogged counts a request.
func (u *upstreamCounts) addLogged(field string) {
	if field != "" {
		u.add(lastUpstream(field), 1)
	}
}

func (u *upstreamCounts) add(name string, requests int64) {
	switch i, known := u.index[name]; {
	case known:
		u.list[i].Requests += requests
	case logformat.Absent(name):
	case len(u.list) == MaxUpstreams:
		u.others += requests
	default:
		if u.index == nil {
			u.index = map[string]int{}
		}
		name = strings.Clone(name) // so that the block that it came from can be freed
		u.index[name], u.list = len(u.list), append(u.list, Upstream{name, requests})
	}
}

func (u *upstreamCounts) merge(other *upstreamCounts) {
	for _, upstream := range other.list {
		u.add(upstream.Name, upstream.Requests)
	}
	u.others += other.others
}

func (u *upstreamCounts) busiestFirst() []Upstream {
	list := slices.Clone(u.list)
	for i := range list {
		list[i].Name = printableName(list[i].Name)
	}
	slices.SortFunc(list, func(a, b Upstream) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Name, b.Name))
	})
	return list
}
