package main

import (
	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
)

// maxZones is more than any cloud has in all its regions.
const maxZones = 1000

func (f *scenarioFlags) addZoneFlags(cmd *cobra.Command) {
	zones, set := &f.spec.Zones, cmd.Flags()
	set.Func("zones", "the `NUMBER` of zones over which servers and proxies are spread evenly (default none)", into(&zones.Count, wholeNumber(2, maxZones)))
	set.Func("zone-mix", "the zones' `PARTS` of the requests, as in 5,2,2 (default equal)", into(&zones.Mix, listOf(",", positiveNumber)))
	set.DurationVar(&zones.RoundTrip, "zone-round-trip", whatif.DefaultZoneRoundTrip, "the `TIME` that is added to a round trip between two zones")
	group(cmd, "Zones")
}

func (f *scenarioFlags) checkZoneFlags(cmd *cobra.Command) error {
	for _, name := range []string{"zone", "zone-mix", "zone-round-trip"} {
		if cmd.Flags().Changed(name) && f.spec.Zones.Count == 0 {
			return usagef("--%s is for a pool in several zones; add --zones", name)
		}
	}
	if zones := f.spec.Zones; len(zones.Mix) > 0 && len(zones.Mix) != zones.Count {
		return usagef("--zone-mix has %d parts and --zones is %d: want a part for each zone", len(zones.Mix), zones.Count)
	}
	return nil
}
