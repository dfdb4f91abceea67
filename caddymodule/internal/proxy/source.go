package proxy

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
)

// source is where a policy's upstreams come from.
type source struct {
	kind    sourceKind
	static  reverseproxy.UpstreamPool // nil if the source is dynamic
	dynamic string                    // the dynamic source's JSON
	label   string                    // names a pool that has no name
}

type sourceKind uint8

const (
	// fixed upstreams change only with the config.
	fixed sourceKind = iota
	// shared upstreams change over time, but are the same for every request.
	shared
	// watched upstreams are like shared ones, but their source tells of each change.
	watched
	// perRequest upstreams may differ from one request to the next, say by tenant,
	// so a request must never go to an upstream that it was not offered. They are those
	// that have a request's placeholder, and those of another module's source that cannot be watched.
	perRequest
	// given upstreams are whatever the module that uses the policy alone passes to it.
	// They are taken to change as seldom as shared ones, but bind as per-request ones do.
	given
)

// dynamicSource is what matters here of Caddy's a, srv and multi sources.
type dynamicSource struct {
	Source  string          `json:"source"`
	Name    string          `json:"name"`
	Port    string          `json:"port"`
	Service string          `json:"service"`
	Proto   string          `json:"proto"`
	Sources []dynamicSource `json:"sources"`
}

func newSource(handler *reverseproxy.Handler, weights []int) (source, error) {
	if handler == nil {
		return source{kind: given}, nil
	}
	if handler.DynamicUpstreamsRaw != nil {
		if len(weights) > 0 {
			return source{}, errors.New("weights follow the order of static upstreams, and dynamic ones have none: remove weights, or set them through the admin API")
		}
		s := newDynamicSource(handler.DynamicUpstreamsRaw)
		if anyDependsOnRequest(handler.Upstreams) { // They serve while the source fails.
			s.kind = perRequest
		}
		return s, nil
	}
	s := source{kind: fixed, static: handler.Upstreams}
	if len(weights) > 0 && len(weights) != len(s.static) {
		return s, fmt.Errorf("weights has %d values for the %d upstreams %v: want one for each, in their order", len(weights), len(s.static), s.static)
	}
	if len(s.static) > 0 {
		s.label = s.static[0].Dial
	}
	if len(s.static) > 1 {
		s.label += fmt.Sprintf("+%d", len(s.static)-1)
	}
	if anyDependsOnRequest(s.static) {
		s.kind = perRequest
	}
	return s, nil
}

func anyDependsOnRequest(upstreams reverseproxy.UpstreamPool) bool {
	return slices.ContainsFunc(upstreams, func(u *reverseproxy.Upstream) bool { return dependsOnRequest(u.Dial) })
}

func newDynamicSource(raw json.RawMessage) source {
	s := source{kind: perRequest, dynamic: string(raw), label: "dynamic"}
	var config dynamicSource
	if json.Unmarshal(raw, &config) != nil {
		return s // another module's fields, which that module will check
	}
	if isWatched(config.Source) {
		s.kind, s.label = watched, cmp.Or(config.Service, s.label)
	} else if config.isShared() {
		s.kind = shared
	}
	if config.Name != "" {
		s.label = config.Name
	}
	return s
}

// isShared reports whether the source gives the same upstreams for every request.
func (d dynamicSource) isShared() bool {
	if d.Source == "multi" {
		return !slices.ContainsFunc(d.Sources, func(part dynamicSource) bool { return !part.isShared() })
	}
	return isWatched(d.Source) || (d.Source == "a" || d.Source == "srv") && !dependsOnRequest(d.Name+d.Port+d.Service+d.Proto)
}

// overlap returns how many static upstreams two sources have in common.
func (s *source) overlap(other *source) (common int) {
	addresses := make(map[string]bool, len(s.static))
	for _, upstream := range s.static {
		addresses[upstream.Dial] = true
	}
	for _, upstream := range other.static {
		if addresses[upstream.Dial] {
			common++
		}
	}
	return common
}

// continues reports whether a pool that has followed the old source can follow this one.
func (s *source) continues(old *source) bool { return s.kind == old.kind && s.dynamic == old.dynamic }
