package proxy

import (
	"errors"
	"fmt"
	"slices"
)

// resolveZones puts the static upstreams' zones in the balancer's options, by their addresses.
func (h *Handler) resolveZones() error {
	static := h.source.static
	switch {
	case len(h.Zones) == 0 && (!h.Zoned || h.source.kind == watched):
		return nil
	case len(h.Zones) == 0 && static != nil:
		return errors.New("zone has no effect without the upstreams' zones: add zones, with one for each upstream")
	case len(h.Zones) == 0:
		return errors.New("zone has no effect, as this source of upstreams gives no zones: use dynamic endpointslices by itself, or static upstreams with zones")
	case static == nil:
		return errors.New("zones follow the order of static upstreams, and dynamic ones have none: remove zones")
	case len(h.Zones) != len(static):
		return fmt.Errorf("zones has %d values for the %d upstreams %v: want one for each, in their order", len(h.Zones), len(static), static)
	}
	h.Balancer.Zones = make(map[string]string, len(static))
	for place, upstream := range static {
		address, zone := settledAddress(upstream.Dial), h.Zones[place]
		if dependsOnRequest(upstream.Dial) {
			return fmt.Errorf("upstream %s depends on the request, so it has no one zone: remove zones", upstream.Dial)
		}
		if earlier, listed := h.Balancer.Zones[address]; listed && earlier != zone {
			return fmt.Errorf("upstream %s is in both of the zones %s and %s: want one", upstream.Dial, earlier, zone)
		}
		h.Balancer.Zones[address] = zone
	}
	if !h.Zoned {
		h.Logger.Warn("zones has no effect on the choice of upstream without zone")
	} else if own := h.Balancer.Zone; own != "" && !slices.Contains(h.Zones, own) {
		h.Logger.Warn("no upstream is in this proxy's zone, so all requests leave it", "zone", own, "zones", slices.Compact(slices.Sorted(slices.Values(h.Zones))))
	}
	return nil
}
