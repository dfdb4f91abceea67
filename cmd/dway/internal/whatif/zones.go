package whatif

import (
	"fmt"
	"strings"
	"time"

	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/replay"
)

// DefaultZoneRoundTrip is usual between the zones of one region of a cloud.
const DefaultZoneRoundTrip = time.Millisecond

// Its lines in a Caddyfile depend on the scenario, so advice writes them.
var zoneOption = Option{
	Name:  "zone",
	Help:  "each proxy prefers the servers of its own zone; --zone=off,on compares",
	Value: option.Switch(func(c *replay.Config) *bool { return &c.Zones.Prefer }),
}

// Zones says how a pool is spread, however many servers it has. With the zero Zones it is not.
type Zones struct {
	Count int
	// Mix and RoundTrip are those of [replay.Zones].
	Mix       []float64
	RoundTrip time.Duration
}

// Of splits so many servers as evenly as can be.
func (z Zones) Of(servers int) (zones replay.Zones) {
	for zone := range z.Count {
		zones.Servers = append(zones.Servers, (servers+z.Count-1-zone)/z.Count)
		zones.Mix, zones.RoundTrip = z.Mix, z.RoundTrip
	}
	return zones
}

func (s *Scenario) describeZones() {
	if s.Zones.Count == 0 {
		return
	}
	var sizes []string
	for _, count := range s.Zones.Of(s.Servers).Servers {
		sizes = append(sizes, fmt.Sprint(count))
	}
	s.notef("The zones have %s servers, in that order, and the balancers are dealt out to them in turn. A round trip between zones takes %v more (--zone-round-trip).",
		strings.Join(sizes, ", "), s.Zones.RoundTrip)
	if len(s.Zones.Mix) > 0 {
		s.notef("The zones' parts of the requests are %v.", s.Zones.Mix)
	} else if balancers := max(s.Balancers, 1); balancers%s.Zones.Count != 0 {
		s.warnf("The %s cannot be spread evenly over %d zones, so some zones get more requests than others.", Count(balancers, "balancer"), s.Zones.Count)
	}
}
