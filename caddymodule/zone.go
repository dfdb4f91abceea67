package caddymodule

import (
	"fmt"
	"strings"

	"github.com/caddyserver/caddy/v2"

	"github.com/dwaylb/dway/caddymodule/internal/proxy"
)

// expandZones fills in the zones' placeholders. The proxy's own may be empty, so that one config
// also serves where there are no zones.
func (p *Policy) expandZones(settings *proxy.Settings) (err error) {
	if settings.Balancer.Zone, err = expandZone("zone", p.Zone); err != nil {
		return err
	}
	if settings.Zoned = p.Zone != ""; settings.Zoned && settings.Balancer.Zone == "" {
		settings.Logger.Warn("this proxy's zone is empty, so it prefers none", "zone", p.Zone)
	}
	settings.Zones = make([]string, len(p.Zones))
	for i, zone := range p.Zones {
		if settings.Zones[i], err = expandZone("zones", zone); err != nil {
			return err
		}
	}
	return nil
}

func expandZone(option, text string) (string, error) {
	zone, err := caddy.NewReplacer().ReplaceOrErr(text, false, true)
	if err != nil {
		return "", fmt.Errorf("%s is %q: want a name, or a placeholder that is the same for every request, such as {env.ZONE}: %w", option, text, err)
	}
	return strings.TrimSpace(zone), nil
}
