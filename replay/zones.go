package replay

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"
)

// Zones spreads the servers and the balancers over zones. With the zero Zones there are none.
type Zones struct {
	// Servers has the number of servers in each zone. The first so many of [Config.Servers] are in
	// the first zone, and so on. The balancers are dealt out to the zones in turn.
	Servers []int
	// Mix gives each zone's part of the requests. Empty means that all balancers get the same.
	Mix []float64
	// RoundTrip is added to each attempt that goes to another zone, on top of [Network.RoundTrip].
	RoundTrip time.Duration
	// Prefer has each balancer of [Dway] prefer its own zone.
	Prefer bool
}

func (z *Zones) validate(servers, balancers int) error {
	if len(z.Servers) == 0 {
		if len(z.Mix) > 0 || z.RoundTrip != 0 || z.Prefer {
			return errors.New("a zone's options are set, but there are no zones: want the number of servers in each")
		}
		return nil
	}
	placed := 0
	for _, count := range z.Servers {
		placed += min(count, servers+1)
	}
	switch {
	case slices.Min(z.Servers) < 0 || placed != servers:
		return fmt.Errorf("the zones have %v servers: want 0 or more each, and %d in all", z.Servers, servers)
	case len(z.Mix) > 0 && len(z.Mix) != len(z.Servers):
		return fmt.Errorf("the zones' mix has %d parts: want one for each of the %d zones", len(z.Mix), len(z.Servers))
	case slices.ContainsFunc(z.Mix, func(part float64) bool { return !positive(part) }):
		return errors.New("a zone has no part in the mix: want a positive number for each")
	case balancers < len(z.Mix):
		return fmt.Errorf("%d zones get requests, but there are %d balancers: want at least one in each", len(z.Mix), balancers)
	}
	return validateDuration("the round trip between zones", z.RoundTrip)
}

func (z *Zones) place(servers []server) {
	for zone, count := range z.Servers {
		for i := range count {
			servers[i].zone = zone
		}
		servers = servers[count:]
	}
}

func (z *Zones) of(balancer int) int { return balancer % cmp.Or(len(z.Servers), 1) }

// crosses reports whether an attempt goes to another zone.
func (z *Zones) crosses(a *attempt) bool {
	return len(z.Servers) > 0 && a.server.zone != z.of(a.balancer)
}

// drawBalancer draws a zone by the mix, and then one of its balancers.
func (z *Zones) drawBalancer(random *rand.Rand, balancers int) int {
	var total float64
	for _, part := range z.Mix {
		total += part
	}
	zone, zones := drawPart(random, z.Mix, total), len(z.Mix)
	return zone + zones*random.IntN((balancers-zone+zones-1)/zones)
}

// zoneNames returns the zone of each server as a balancer is told it.
func zoneNames(servers []server) map[string]string {
	names := make(map[string]string, len(servers))
	for i := range servers {
		names[servers[i].address] = strconv.Itoa(servers[i].zone)
	}
	return names
}
