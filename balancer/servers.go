package balancer

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/registry"
	"github.com/dwaylb/dway/internal/share"
)

// ErrUnknownServer means that no server of the pool has the address.
var ErrUnknownServer = errors.New("no such server in the pool")

// Server is a member of a pool.
type Server struct {
	// Address identifies the server. The balancer never dials it.
	Address string
	// Weight is the server's capacity relative to the others', up to [MaxWeight].
	// A server of weight 0 gets no requests.
	Weight int
}

// Servers returns servers of weight 1.
func Servers(addresses ...string) []Server {
	servers := make([]Server, len(addresses))
	for i, address := range addresses {
		servers[i] = Server{Address: address, Weight: 1}
	}
	return servers
}

// SetServers changes the pool's members. Requests on a server that leaves run on.
// A server that stays keeps its counts, goes on draining, and keeps a weight from
// [Balancer.SetWeight] unless its weight in this list has changed. What a server has lost
// in this way does not return with an earlier list, in a fleet either.
func (b *Balancer) SetServers(servers []Server) error {
	return b.replace(servers, nil)
}

// Discover is [Balancer.SetServers] for a list from service discovery, such as an answer
// from DNS, which may leave a server out for a while without meaning to retire it.
//
// A server that is listed again within five minutes is as it was: it keeps its counts,
// what has been learned of it, its drain and a weight from [Balancer.SetWeight]. The last
// two can also be set while it is absent.
//
// unit is the weight that gets [Config.MaxInFlight] as its limit, which for SetServers is
// always 1. Other weights get their part of that limit, but at least 1. So weights that
// are only relative, such as those of SRV records, need not multiply it.
//
// backups has the addresses of each tier of backups among the servers, in the order in
// which they are used. [Config.Backups] come after them all.
func (b *Balancer) Discover(servers []Server, unit int, backups ...[]string) error {
	discovery := discoveryIn(unit)
	for _, addresses := range backups {
		discovery.Backups = append(discovery.Backups, slices.Clone(addresses))
	}
	return b.replace(servers, discovery)
}

func discoveryIn(unit int) *pool.Discovery {
	return &pool.Discovery{Unit: min(max(unit, 1), MaxWeight)}
}

func (b *Balancer) replace(servers []Server, discovery *pool.Discovery) error {
	list, err := listings(servers)
	if err == nil {
		b.core.Pool.Replace(nil, list, discovery)
	}
	return err
}

// SetWeight changes one server's weight, at every balancer of a fleet.
func (b *Balancer) SetWeight(address string, weight int) error {
	if err := validateWeight(address, weight); err != nil {
		return err
	}
	return b.order(address, share.Weight, func(m *registry.Member) { m.Weight = weight })
}

// SetDraining stops or resumes new requests to one server, at every balancer of a fleet.
// Those that it holds run on.
func (b *Balancer) SetDraining(address string, draining bool) error {
	return b.order(address, share.Drain, func(m *registry.Member) { m.Draining, m.Everywhere = draining, m.Everywhere && draining })
}

func (b *Balancer) order(address string, kind share.Kind, edit func(*registry.Member)) error {
	if !b.core.Pool.Order(address, kind, edit) {
		return fmt.Errorf("%q: %w", address, ErrUnknownServer)
	}
	return nil
}

// Watch returns the pool's members apart from unready ones, and a channel that closes when they next change.
func (b *Balancer) Watch() ([]Server, <-chan struct{}) {
	plan := b.core.Pool.Plan()
	servers := make([]Server, 0, len(plan.Members))
	for _, member := range plan.Members {
		if !member.Unready {
			servers = append(servers, Server{Address: member.Address, Weight: member.Weight})
		}
	}
	return servers, plan.Relisted
}

// listings checks a list of servers, and translates it.
func listings(servers []Server) ([]registry.Listing, error) {
	list, seen := make([]registry.Listing, len(servers)), make(map[string]bool, len(servers))
	weighted := len(servers) == 0
	for i, server := range servers {
		if server.Address == "" {
			return nil, fmt.Errorf("server %d has no address", i+1)
		}
		if seen[server.Address] {
			return nil, fmt.Errorf("server %q is listed twice: give it a greater weight instead", server.Address)
		}
		if err := validateWeight(server.Address, server.Weight); err != nil {
			return nil, err
		}
		list[i], seen[server.Address] = registry.Listing{Address: server.Address, Weight: server.Weight}, true
		weighted = weighted || server.Weight > 0
	}
	if !weighted {
		return nil, errors.New("all weights are 0: want at least one above 0")
	}
	return list, nil
}

func validateWeight(address string, weight int) error {
	if weight < 0 || weight > MaxWeight {
		return fmt.Errorf("the weight of %q is %d: want 0 to %d", address, weight, MaxWeight)
	}
	return nil
}

// Endpoint is a server with what an orchestrator, such as Kubernetes, knows of it.
type Endpoint struct {
	Server
	// Zone is where it runs. See [Config.Zone].
	Zone string
	// Name is for operators, such as a pod's. An address that gets another name is taken for a new server.
	Name string
	// Unready keeps new requests from it. Those that it holds run on, and it starts slowly once it is ready.
	Unready bool
	// Terminating says that it is shutting down. It is only shown to operators.
	Terminating bool
}

// Source keeps a list of endpoints up to date. Package github.com/dwaylb/dway/kubernetes has one.
type Source interface {
	// Listing returns the latest list. It must be quick, and safe for concurrent use.
	Listing() Listing
}

// Listing is what a [Source] knows at one moment. It must not be changed.
type Listing struct {
	Endpoints []Endpoint
	// Err says why the list may be out of date or empty, and Since when that began.
	Err   error
	Since time.Time
	// Changed closes once there is a later Listing.
	Changed <-chan struct{}
}

// SetEndpoints is [Balancer.SetServers] for endpoints.
func (b *Balancer) SetEndpoints(endpoints []Endpoint) error {
	return b.replaceEndpoints(endpoints, nil)
}

// DiscoverEndpoints is [Balancer.Discover] for endpoints.
func (b *Balancer) DiscoverEndpoints(endpoints []Endpoint, unit int) error {
	return b.replaceEndpoints(endpoints, discoveryIn(unit))
}

func (b *Balancer) replaceEndpoints(endpoints []Endpoint, discovery *pool.Discovery) error {
	servers := make([]Server, len(endpoints))
	for i := range endpoints {
		servers[i] = endpoints[i].Server
	}
	list, err := listings(servers)
	if err != nil {
		return err
	}
	for i, e := range endpoints {
		list[i].Details = registry.Details{Zone: e.Zone, Name: e.Name, Unready: e.Unready, Terminating: e.Terminating}
	}
	b.core.Pool.Replace(nil, list, discovery)
	return nil
}
