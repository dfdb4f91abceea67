// Package poolview is the JSON form of a pool, as the admin API and the status page show it.
package poolview

import (
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/observe/diagnosis"
	"github.com/dwaylb/dway/internal/observe/telemetry"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// List is all pools. Version changes only if a field's meaning does.
type List struct {
	Version int    `json:"version"`
	Pools   []Pool `json:"pools"`
}

// NewList returns the list of the given pools, by name.
func NewList(pools []Pool) List {
	pools = append([]Pool{}, pools...)
	slices.SortStableFunc(pools, func(a, b Pool) int { return strings.Compare(a.Name, b.Name) })
	return List{Version: 1, Pools: pools}
}

// Pool is one pool at one moment. Its figures are read while requests run, so they need not add up exactly.
type Pool struct {
	Name string `json:"name"`
	Diagnosis
	Strategy priority.Strategy `json:"strategy"`
	View     staleness.View    `json:"view"`
	// InFlight is the requests that its upstreams hold from it.
	InFlight int `json:"in_flight"`
	// Imbalance is the busiest upstream's depth over the mean, after allowing for weights. An even pool has 1.
	Imbalance float64 `json:"imbalance"`
	// Preference is the share of picks that prefer the idle upstream that has answered soonest.
	Preference float64 `json:"preference"`
	// Affinity is absent until a pick has had a key.
	Affinity Affinity `json:"affinity,omitzero"`
	// Retries is nil unless the pool has a retry budget.
	Retries   *Retries   `json:"retries,omitempty"`
	Queue     Queue      `json:"queue"`
	Classes   []Class    `json:"classes"`
	Upstreams []Upstream `json:"upstreams"`
	// Fallbacks counts the picks that found nothing better than an upstream that was warming, failing or
	// already tried, and those that found no_server.
	Fallbacks map[string]uint64 `json:"fallbacks"`
	// RejectedReports counts the reports and polls that were ignored, by the reason.
	RejectedReports map[string]uint64 `json:"rejected_reports"`
	// Flows is empty unless the queue is fair.
	Flows []Flow `json:"flows,omitempty"`
	// Fleet is nil unless the pool shares its counts.
	Fleet *Fleet `json:"fleet,omitempty"`
	// Zone is nil unless the proxy has one.
	Zone *Zone `json:"zone,omitempty"`
	// Discovery is nil unless the upstreams come from a watch.
	Discovery *Discovery `json:"discovery,omitempty"`
	// Changes are the latest lines of the pool's log, the newest first.
	Changes []diagnosis.Change `json:"changes"`
}

// Diagnosis is how a pool or an upstream is doing, in words.
type Diagnosis struct {
	// States has at least one, and the one that matters most first.
	States  []diagnosis.State `json:"states"`
	Summary string            `json:"summary"`
}

// Zone is the proxy's own, with the picks that stayed in it and those that left.
type Zone struct {
	Name   string `json:"name"`
	Stayed uint64 `json:"stayed"`
	Left   uint64 `json:"left"`
}

// Discovery is the state of the source of upstreams.
type Discovery struct {
	Up bool `json:"up"`
	// Error says why it is not up, and DownMS for how long.
	Error  string  `json:"error,omitempty"`
	DownMS float64 `json:"down_ms,omitempty"`
}

func newDiscovery(listing balancer.Listing) *Discovery {
	if listing.Err == nil {
		return &Discovery{Up: true}
	}
	discovery := &Discovery{Error: listing.Err.Error()}
	if !listing.Since.IsZero() {
		discovery.DownMS = Milliseconds(time.Since(listing.Since))
	}
	return discovery
}

// Affinity counts the picks that had a key: those that got its first upstream, and the rest.
type Affinity struct {
	First uint64 `json:"first"`
	Other uint64 `json:"other"`
}

// Retries counts those that the budget has been asked for.
type Retries struct {
	Allowed uint64 `json:"allowed"`
	Denied  uint64 `json:"denied"`
}

// Queue is the requests that wait for a slot.
type Queue struct {
	// Enabled is false where there is no limit to wait for.
	Enabled bool `json:"enabled"`
	Waiting int  `json:"waiting"`
	// Length and TimeoutMS are its limits.
	Length    int     `json:"length"`
	TimeoutMS float64 `json:"timeout_ms"`
}

// Class is one priority class of a pool.
type Class struct {
	Class int `json:"class"`
	// Choices is how many upstreams a pick compares.
	Choices int `json:"choices"`
	Waiting int `json:"waiting"`
	// Shed and TimedOut count those that found the queue full, and those that waited too long or were refused
	// early.
	Shed     uint64 `json:"shed"`
	TimedOut uint64 `json:"timed_out"`
	// Refused counts the requests that got no upstream, by the reason.
	Refused map[string]uint64 `json:"refused"`
	// Reserve is its share of the slots, from 0 to 1.
	Reserve float64 `json:"reserve,omitempty"`
}

// Upstream is one server of a pool.
type Upstream struct {
	Address string `json:"address"`
	Diagnosis
	Weight   int  `json:"weight"`
	Draining bool `json:"draining"`
	Backup   bool `json:"backup"`
	// Healthy is the verdict of Caddy's health checks.
	Healthy bool `json:"healthy"`
	Load
	Classes []ClassLoad `json:"classes"`
	// MaxInFlight is its limit in force: the fixed one times its weight, or the automatic one. While a fleet's
	// store is lost, it is this proxy's part of that. It is nil if there is no limit, and may be for an
	// upstream that takes no requests.
	MaxInFlight *int `json:"max_in_flight"`
	// Failures counts the requests that it has failed.
	Failures uint64 `json:"failures"`
	// Penalty is how much more it fails than the others, from 0 to 1.
	Penalty float64 `json:"penalty"`
	// Warmth is the part of its share that slow start allows, up to 1.
	Warmth float64 `json:"warmth"`
	// LatencyMS is the recent mean time until it begins to answer, or nil if that is not known. It is scaled
	// to the pool's usual mix of routes, so it does not depend on which requests it got.
	LatencyMS *float64 `json:"latency_ms"`
	// Slowness is how many times its depth counts, because it has been found slow. 1 is usual.
	Slowness float64 `json:"slowness"`
	// ReportAgeMS is the age of its latest load report, or nil if it has sent none.
	ReportAgeMS *float64 `json:"report_age_ms"`
	// Share is its part of the recent requests, and LatencyRatio its latency over the others' median.
	Share        float64 `json:"share"`
	LatencyRatio float64 `json:"latency_ratio,omitempty"`
	// SilentMS is how long it has been hung or stalled, and PauseMS what is left of a pause that it has asked for.
	SilentMS float64 `json:"silent_ms,omitempty"`
	PauseMS  float64 `json:"pause_ms,omitempty"`
	// Sticky says that another policy has routed requests to it in the last few seconds.
	Sticky bool `json:"sticky,omitempty"`
	// FleetInFlight is the requests of all proxies that share counts, or nil while the store is
	// not joined. For an upstream that is draining or of weight 0, it is also nil until the fleet has agreed.
	FleetInFlight *int `json:"fleet_in_flight,omitempty"`
	// Unstored says why the store lacks a drain or a weight that was set at this proxy.
	Unstored string `json:"unstored,omitempty"`
	// These are as in [balancer.Endpoint].
	Zone        string `json:"zone,omitempty"`
	Pod         string `json:"pod,omitempty"`
	Unready     bool   `json:"unready,omitempty"`
	Terminating bool   `json:"terminating,omitempty"`
}

// TakesRequests reports whether it may be picked, if it is well.
func (u Upstream) TakesRequests() bool { return u.Weight > 0 && !u.Draining && !u.Unready }

// Serves reports whether it takes requests, and is likely to answer them.
func (u Upstream) Serves() bool {
	return u.TakesRequests() && !slices.ContainsFunc(u.States, diagnosis.State.Broken)
}

// Load counts requests on an upstream.
type Load struct {
	// Picks is those given to it so far, counting each try.
	Picks uint64 `json:"picks"`
	// InFlight is those that it holds from this pool.
	InFlight int `json:"in_flight"`
	// Depth adds the estimate of other proxies' requests, which leans high as reports age.
	Depth float64 `json:"depth"`
}

// ClassLoad is the [Load] of one class.
type ClassLoad struct {
	Class int `json:"class"`
	Load
}

// Read returns a pool's present state.
func Read(source telemetry.Source) Pool {
	config, report := source.Balancer.Config(), source.Observe()
	status := report.Status
	pool := Pool{
		Name: source.Name, Strategy: config.Strategy, View: config.View, Imbalance: telemetry.Imbalance(status),
		Queue:      Queue{Enabled: config.Limited(), Length: max(config.QueueLength, 0), TimeoutMS: Milliseconds(config.QueueTimeout)},
		Upstreams:  make([]Upstream, len(status.Servers)),
		Affinity:   Affinity(status.Affinity),
		Preference: status.Preference, Fallbacks: status.Fallbacks, RejectedReports: map[string]uint64{},
		Diagnosis: Diagnosis{report.States, report.Summary}, Changes: append([]diagnosis.Change{}, report.Changes...),
	}
	if config.RetryBudget.Share != 0 {
		pool.Retries = new(Retries(status.Retries))
	}
	if status.Zone.Name != "" {
		pool.Zone = new(Zone(status.Zone))
	}
	if source.Discovery != nil {
		pool.Discovery = newDiscovery(source.Discovery.Listing())
	}
	maps.Copy(pool.RejectedReports, status.RejectedReports)
	for class, c := range status.Classes {
		pool.Classes = append(pool.Classes, Class{
			Class: class, Choices: c.Choices, Waiting: c.Waiting, Shed: c.Shed, TimedOut: c.TimedOut, Refused: c.Refused.ByReason(), Reserve: config.Reserve[class],
		})
		pool.Queue.Waiting += c.Waiting
	}
	for i, server := range status.Servers {
		pool.Upstreams[i] = newUpstream(server, status.Fleet, &report.Upstreams[i])
		pool.InFlight += server.Load.InFlight
	}
	pool.Flows = newFlows(source.Balancer.BusiestFlows(listedFlows), source.ShowNames)
	pool.Fleet = newFleet(status.Fleet, pool.InFlight)
	return pool
}

// Absent returns a server that discovery has left out for now. fleet may be nil, and is no newer than server.
func Absent(server balancer.ServerStatus, fleet *balancer.FleetStatus) Upstream {
	return newUpstream(server, fleet, diagnosis.OfAbsent(&server, fleet))
}

func newUpstream(server balancer.ServerStatus, fleet *balancer.FleetStatus, found *diagnosis.Upstream) Upstream {
	upstream := Upstream{
		Address: server.Address, Weight: server.Weight, Draining: server.Draining, Backup: server.Tier > 0, Healthy: !server.Down,
		Diagnosis: Diagnosis{found.States, found.Summary()}, Share: rounded(found.Share), LatencyRatio: rounded(found.LatencyRatio),
		SilentMS: Milliseconds(found.Silence), PauseMS: Milliseconds(server.Pause), Sticky: found.Sticky,
		Load: Load(server.Load), Failures: server.Failures, Penalty: server.Penalty, Warmth: server.Warmth, Slowness: server.Slowness,
		FleetInFlight: fleetInFlight(fleet, &server), Unstored: unstored(fleet, server.Address),
		Zone: server.Zone, Pod: server.Name, Unready: server.Unready, Terminating: server.Terminating,
	}
	for class, load := range server.ByClass {
		upstream.Classes = append(upstream.Classes, ClassLoad{Class: class, Load: Load(load)})
	}
	if server.Limit > 0 {
		upstream.MaxInFlight = new(server.Limit)
	}
	if server.Latency > 0 {
		upstream.LatencyMS = new(Milliseconds(server.Latency))
	}
	if server.ReportAge >= 0 {
		upstream.ReportAgeMS = new(Milliseconds(server.ReportAge))
	}
	return upstream
}

// Milliseconds returns d in milliseconds, to the microsecond.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1e3 }

// rounded drops the digits that mean nothing.
func rounded(x float64) float64 { return math.Round(x*1e4) / 1e4 }
