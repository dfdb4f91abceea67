package advise

import (
	"fmt"
	"slices"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/cmd/dway/internal/comparereport"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/replay"
)

// fewRequests leaves only 10 beyond p99.
const fewRequests = 1000

// autoLimitWarning goes with every advice or offer of max_in_flight auto.
const autoLimitWarning = "With max_in_flight auto a server has no limit until it is seen to slow under load, and then a loose one. " +
	"If you know its workers, give a number, as docs/overload.md#when-to-give-a-number explains."

// evidence says what the figures rest on.
func (a *Advice) evidence() string {
	text := fmt.Sprintf("The search tried %s on %d seeds. These figures come from %d others",
		whatif.Count(len(a.tried), "configuration"), searchSeeds, checkSeeds)
	if a.Scenario.Source != whatif.Synthetic {
		return text + ", which vary the routing and not the trace: another day will differ by more."
	}
	return text + "."
}

// conditions says what must hold for the block to do as measured.
func (a *Advice) conditions() (notes []string) {
	s := a.Scenario
	addIf := func(needed bool, format string, args ...any) {
		if needed {
			notes = append(notes, fmt.Sprintf(format, args...))
		}
	}
	addIf(true, "Put your own address and upstreams in the block.")
	if offer := a.tradeOff(); offer != "" {
		notes = append(notes, offer)
	}
	addIf(a.Options.AutoLimit, autoLimitWarning)
	addIf(isFair(a.Options) && !a.Options.AutoLimit && a.Options.MaxInFlight == 0, "Without max_in_flight, fair implies max_in_flight auto. %s", autoLimitWarning)
	addIf(slices.Contains(a.Options.Fair[:], balancer.ByName), "Replace %s with a placeholder that names the tenant, and that clients cannot set as they like.", option.OwnTenant)
	addIf(a.Options.MaxInFlight > 0,
		"max_in_flight rests on --workers %d, --balancers %d and --round-trip %v. It would leave servers idle if they can work on more at once, or if the round trip is much longer.",
		max(s.Pool.Workers, 1), max(s.Balancers, 1), s.Network.RoundTrip)
	addIf(hasQueue(a.Options), "Requests wait in the proxy, so servers idle whenever it pauses. The replay has no such pauses: leave the proxy processor time to spare.")
	addIf(s.WorkersGuessed && a.reproduces() && !a.Given.Has("max_in_flight"), "No fixed max_in_flight was tried, since it depends on how many requests a server works on at once. Give --workers to try one.")
	addIf(s.Balancers <= 1 && len(s.Pool.Speeds) == 0 && len(s.Faults) == 0,
		"This is for one proxy and equal servers that never fail. If yours differ, --balancers, --server-speeds and --fault say how.")
	addIf(a.readsReports() && s.Reports.OnResponses && s.Balancers > 1,
		"The servers must report their depth on responses, as they do behind dway_gate. If yours cannot, ask again without --reports.")
	addIf(a.readsReports() && s.Reports.Poll > 0, "poll reads vLLM's gauges; for other servers, name theirs after the interval.")
	addIf(a.classesNeedRules(), "The trace gave each request's class. Until you set {dway_class} to that, all requests have the same class, and none is favoured.")
	addIf(s.Classes > 1 && len(a.ClassPaths) == 0 && !a.classesNeedRules(),
		"The block takes classes from the Priority header, which any client can write; a placeholder in place of rfc9218 takes them from your own rules.")
	addIf(len(a.ClassPaths) > 0 && a.ClassFromPriority, "The block takes classes from paths alone, where the replay also used the Priority header.")
	addIf(a.config(s.Seed, a.Options).Affinity && a.keySource() == ownKey, "Replace %s with the placeholder that holds your key.", ownKey)
	addIf(s.Source == "mooncake" && s.Cache.Size == 0, "The trace shows which prompts share a prefix. Give --cache, in blocks, to see whether affinity pays.")
	addIf(a.config(s.Seed, a.Options).Zones.Prefer, "Set ZONE to each proxy's own zone, and give zones the zones of your upstreams.")
	if s.Zones.Count > 0 {
		addIf(true, "With this block, up to %.0f%% of requests cross zones. The search goes by latency, and not by what that costs.", 100*a.advised.crossed)
	}
	addIf(s.Zones.Count > 0 && !a.Given.Has("zone"), "Give --zone to keep requests in their zones.")
	addIf(a.config(s.Seed, a.Options).Zones.Prefer && hasQueue(a.Options), "Under a limit, requests leave their zone sooner than wait. To keep more there, ask again with --max-in-flight 0.")
	addIf(s.Pool.ByClass, "The servers must admit by class, as they do behind dway_gate with a number of workers.")
	addIf(s.Timeout > 0, "The replay gives up on a server after %v; set response_header_timeout to match.", s.Timeout)
	addIf(s.Requests < fewRequests, "With only %s, p99 rests on very few.", whatif.Count(s.Requests, "request"))
	return notes
}

// sizeHeading introduces the fewest servers, or says why there are none.
func (a *Advice) sizeHeading() string {
	if a.sizing.floor > a.TargetP99.Seconds() {
		return fmt.Sprintf("No number of servers brings p99 to %v: the service times and the network alone have a p99 of %v.", a.TargetP99, whatif.Round(comparereport.Seconds(a.sizing.floor)))
	}
	return fmt.Sprintf("The fewest servers that answer 99%% of all requests within %v, with none to spare:", a.TargetP99)
}

func policyLabel(policy replay.Policy) string {
	if policy == replay.Dway {
		return "dway, as advised"
	}
	return string(policy)
}
