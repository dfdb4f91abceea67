package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/replay"
)

func (f *scenarioFlags) addFlowFlags(cmd *cobra.Command) {
	s, set := &f.spec, cmd.Flags()
	set.Func("route", "a `ROUTE` of synthetic traffic as PATH=PART@MODEL, as in /export=5@exp:2s, in place of --service; may be repeated", func(text string) error {
		route, err := whatif.ParseRoute(text)
		s.Routes = append(s.Routes, route)
		return err
	})
	set.Func("tenants", "the `NUMBER` of tenants in synthetic traffic (default none)", into(&s.Tenants.Count, wholeNumber(1, replay.MaxTenants)))
	set.Func("loud-tenant", "the `SHARE` of the requests that one of those tenants sends, as in 0.8", into(&s.Tenants.LoudShare, numberWithin(0, 1, "a number from 0 to 1")))
	set.StringVar(&f.reading.options.TenantFrom, "tenant-from", "", "take a trace's tenants from a `SOURCE`: the name of a column, a field or a request header")
	set.BoolVar(&s.ShowNames, "show-names", false, "show those tenants by their names, and not by short hashes")
	group(cmd, "Routes and tenants")
}

func (f *scenarioFlags) checkFlowFlags(cmd *cobra.Command, traced bool) error {
	given := cmd.Flags().Changed
	switch {
	case traced && (given("route") || given("tenants") || given("loud-tenant")):
		return usagef("--route, --tenants and --loud-tenant are for synthetic traffic; a trace has its paths, and --tenant-from")
	case !traced && given("tenant-from"):
		return usagef("--tenant-from is for a trace; name a file, or give --tenants")
	case given("route") && given("service"):
		return usagef("--route and --service both give the service times; use one")
	case given("loud-tenant") && !given("tenants"):
		return usagef("--loud-tenant is one of several; add --tenants")
	case strings.Contains(cmd.Flags().Lookup("fair").Value.String(), "tenant") && !given("tenants") && !given("tenant-from"):
		return usagef("--fair tenant needs requests that have tenants; give --tenants, or a trace with --tenant-from")
	case given("show-names") && !given("tenant-from"):
		return usagef("--show-names is for a trace's tenants; add --tenant-from")
	}
	return nil
}
