package kubernetes

import (
	"cmp"
	"net/netip"
	"slices"

	discoveryv1 "k8s.io/api/discovery/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/dwaylb/dway/balancer"
)

// pod is what the slices say of one. It is in two of them for a moment as it moves, and all the
// time if it has both kinds of address.
type pod struct {
	address                     netip.AddrPort
	name, zone                  string
	uid                         types.UID
	ready, serving, terminating bool
}

// identity is equal for the endpoints of one pod.
type identity struct {
	name    string
	uid     types.UID
	address netip.AddrPort // only for an endpoint that has no name
}

func (p *pod) identity() identity {
	if p.name == "" {
		return identity{address: p.address}
	}
	return identity{name: p.name, uid: p.uid}
}

// endpointsOf returns a server for each pod, with those that get requests first.
func endpointsOf(pods []pod) []balancer.Endpoint {
	// As for kube-proxy, pods that are terminating but still serve are the last resort.
	lastResort := !slices.ContainsFunc(pods, func(p pod) bool { return p.ready && !p.terminating })
	unready := func(p *pod) bool {
		if p.terminating {
			return !lastResort || !p.serving
		}
		return !p.ready
	}
	slices.SortFunc(pods, func(a, b pod) int {
		if order := cmp.Or(falseFirst(unready(&a), unready(&b)), a.address.Compare(b.address)); order != 0 {
			return order
		}
		return cmp.Compare(a.name, b.name)
	})
	endpoints, taken := make([]balancer.Endpoint, 0, len(pods)), make(map[netip.AddrPort]bool, len(pods))
	for i := range pods {
		// A new pod may already have the address of one that is still listed.
		if p := &pods[i]; !taken[p.address] {
			taken[p.address] = true
			endpoints = append(endpoints, balancer.Endpoint{
				Server: balancer.Server{Address: p.address.String(), Weight: 1},
				Zone:   p.zone, Name: p.name, Unready: unready(p), Terminating: p.terminating,
			})
		}
	}
	return endpoints
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

// podsOf returns the pods that have the port.
func podsOf(all []*discoveryv1.EndpointSlice, matches func(port) bool) []pod {
	most := 0
	for _, slice := range all {
		most += len(slice.Endpoints)
	}
	pods, places := make([]pod, 0, most), make(map[identity]int, most)
	for _, slice := range all {
		ports := tcpPorts(slice)
		at := slices.IndexFunc(ports, matches)
		for i := 0; at >= 0 && i < len(slice.Endpoints); i++ {
			next, ok := readEndpoint(&slice.Endpoints[i], ports[at])
			if place, seen := places[next.identity()]; ok && seen {
				pods[place].merge(next)
			} else if ok {
				places[next.identity()], pods = len(pods), append(pods, next)
			}
		}
	}
	return pods
}

// readEndpoint reports false for one that has no IP address. Kubernetes gives no meaning to any but the first.
func readEndpoint(e *discoveryv1.Endpoint, at port) (p pod, ok bool) {
	if len(e.Addresses) == 0 {
		return p, false
	}
	ip, err := netip.ParseAddr(e.Addresses[0])
	p = pod{
		address: netip.AddrPortFrom(ip.WithZone(""), uint16(at.number)), name: valueOr(e.Hostname, ""), zone: valueOr(e.Zone, ""),
		ready: valueOr(e.Conditions.Ready, true), serving: valueOr(e.Conditions.Serving, true), terminating: valueOr(e.Conditions.Terminating, false),
	}
	if target := e.TargetRef; target != nil {
		p.name, p.uid = target.Name, target.UID
	}
	return p, err == nil
}

// merge takes IPv4 before IPv6, since more servers listen only on the first than only on the second.
// Where two slices disagree it is careful: one of them is about to catch up.
func (p *pod) merge(other pod) {
	if other.address.Compare(p.address) < 0 {
		p.address = other.address
	}
	p.zone = max(p.zone, other.zone)
	p.ready, p.serving, p.terminating = p.ready && other.ready, p.serving && other.serving, p.terminating || other.terminating
}
