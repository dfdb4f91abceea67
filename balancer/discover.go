package balancer

import "slices"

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
	if err := validateServers(servers); err != nil {
		return err
	}
	return b.change(func() error {
		b.discoveredTiers = nil
		for _, tier := range backups {
			b.discoveredTiers = append(b.discoveredTiers, slices.Clone(tier))
		}
		b.relistOrders(servers, true)
		b.registry.Discover(listings(servers), min(max(unit, 1), MaxWeight))
		return nil
	})
}

// Absent returns the weight, the drain and the counts of a server that
// [Balancer.Discover] has left out and still remembers.
func (b *Balancer) Absent(address string) (status ServerStatus, ok bool) {
	m, ok := b.registry.Absent(address)
	if !ok {
		return status, false
	}
	var theirs int
	if node := b.fleet.Load(); node != nil {
		theirs = node.InFlight(address)
	}
	return ServerStatus{
		Server: Server{Address: address, Weight: m.Weight}, Draining: m.Draining, PeersInFlight: theirs,
		Load: serverLoad(&m.State.counts.Total, 0), Failures: m.State.failures.Load(), ReportAge: -1,
	}, true
}
