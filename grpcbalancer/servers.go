package grpcbalancer

import (
	"cmp"
	"slices"
	"strings"

	grpclb "google.golang.org/grpc/balancer"
	"google.golang.org/grpc/balancer/endpointsharding"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/experimental/balancer/weight"
	"google.golang.org/grpc/resolver"

	"github.com/dwaylb/dway/balancer"
)

type zoneKey struct{}

// SetZone returns a copy of an endpoint that is in a zone. A resolver calls it, for the option zone.
func SetZone(endpoint resolver.Endpoint, zone string) resolver.Endpoint {
	endpoint.Attributes = endpoint.Attributes.WithValue(zoneKey{}, zone)
	return endpoint
}

// servers is a channel's endpoints at one moment.
type servers struct {
	endpoints []balancer.Endpoint
	// heaviest is the weight that gets the limit as it is configured, since a resolver's weights are only relative.
	heaviest int
	// ready has the picker of each one's connection, by address.
	ready map[string]grpclb.Picker
	// reconnecting has those whose connections have ended and not yet failed to come back, as after a
	// server's MaxConnectionAge. They stay in the pool as they are, and so do not start slowly.
	reconnecting map[string]bool
}

// inService reports whether a server is ready or reconnecting.
func (s *servers) inService(address string) bool {
	return s.ready[address] != nil || s.reconnecting[address]
}

// next returns the servers that follow from the children's states.
func (s *servers) next(children []endpointsharding.ChildState) servers {
	type listed struct {
		*endpointsharding.ChildState
		addresses []string
		weight    int64
	}
	list, heaviest := make([]listed, len(children)), int64(1)
	for i := range children {
		endpoint := children[i].Endpoint
		list[i] = listed{&children[i], addressesOf(endpoint), int64(max(weight.FromEndpoint(endpoint).Weight, 1))}
		heaviest = max(heaviest, list[i].weight)
	}
	// The children come in a new order each time, but which servers are neighbours must last.
	slices.SortFunc(list, func(a, b listed) int { return slices.Compare(a.addresses, b.addresses) })
	next := servers{heaviest: int(min(heaviest, balancer.MaxWeight)), ready: map[string]grpclb.Picker{}, reconnecting: map[string]bool{}}
	next.endpoints = make([]balancer.Endpoint, len(list))
	for i, child := range list {
		e := &next.endpoints[i]
		if e.Address = child.addresses[0]; i > 0 && list[i-1].addresses[0] == e.Address {
			e.Address = strings.Join(child.addresses, ",") // gRPC tells endpoints apart by all their addresses.
		}
		e.Weight = int(max(child.weight*int64(next.heaviest)/heaviest, 1))
		e.Zone, _ = child.Endpoint.Attributes.Value(zoneKey{}).(string)
		switch state := child.State.ConnectivityState; {
		case state == connectivity.Ready:
			next.ready[e.Address] = child.State.Picker
		case state != connectivity.TransientFailure && s.inService(e.Address):
			next.reconnecting[e.Address] = true
		default:
			e.Unready = true
		}
	}
	return next
}

// noAddress stands for an address that is empty, as one for a custom dialer may be.
const noAddress = "(no address)"

// addressesOf returns one or more, in an order that does not depend on the resolver's.
func addressesOf(endpoint resolver.Endpoint) []string {
	if len(endpoint.Addresses) == 0 {
		return []string{noAddress}
	}
	addresses := make([]string, len(endpoint.Addresses))
	for i, address := range endpoint.Addresses {
		addresses[i] = cmp.Or(address.Addr, noAddress)
	}
	slices.Sort(addresses)
	return addresses
}
