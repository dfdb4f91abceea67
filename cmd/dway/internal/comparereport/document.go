package comparereport

import (
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/replay"
)

// Document is the JSON form of a comparison, which dway replay --format json prints.
//
// It has the format's version, a result for each run, the scenario that the runs share, and the
// findings. A name that ends in _ms or _s gives its unit. Times count from the end of the warm-up.
// All figures are those of the first seed, except under spread.
//
// The CSV form has a row of the class "all" for each run, and a row for each class if there are
// several. It has a column for each option, and leaves out the bursts, servers, flows and scenario.
type Document struct {
	tabular.Results[result]
	Scenario ScenarioDocument `json:"scenario"`
	// Findings are the sentences of the verdict.
	Findings []string `json:"findings"`
}

// ScenarioDocument is the JSON form of a scenario.
type ScenarioDocument struct {
	// Source is "synthetic", or the trace's format.
	Source    string  `json:"source"`
	Servers   int     `json:"servers"`
	Workers   int     `json:"workers"`
	Balancers int     `json:"balancers"`
	Reports   string  `json:"reports"`
	Load      float64 `json:"load"`
	Speed     float64 `json:"speed,omitempty"`
	// Service is the model, or "trace" for the trace's own times.
	Service       string   `json:"service"`
	MeanServiceMs float64  `json:"mean_service_ms"`
	WarmUpS       float64  `json:"warm_up_s"`
	Seed          uint64   `json:"seed"`
	Notes         []string `json:"notes"`
	// Basis names what the figures rest on that was assumed or invented.
	Basis string `json:"basis,omitempty"`

	ProcessorSharing bool     `json:"processor_sharing"`
	Contention       float64  `json:"contention"`
	Faults           []string `json:"faults"`
	Retries          int      `json:"retries"`
	RoundTripMs      float64  `json:"round_trip_ms"`
	HandOverMs       float64  `json:"hand_over_ms"`
	// TimeoutMs and PatienceMs are 0 if there is no limit.
	TimeoutMs    float64 `json:"timeout_ms"`
	PatienceMs   float64 `json:"patience_ms"`
	TellDeadline bool    `json:"tell_deadline"`

	Keys     int     `json:"keys,omitempty"`
	HotKey   float64 `json:"hot_key,omitempty"`
	Cache    int     `json:"cache,omitempty"`
	MissCost float64 `json:"miss_cost,omitempty"`

	Zones           int       `json:"zones,omitempty"`
	ZoneMix         []float64 `json:"zone_mix,omitempty"`
	ZoneRoundTripMs float64   `json:"zone_round_trip_ms,omitempty"`
}

// result is one run: a policy, with one value of each option. Its stats cover all classes.
type result struct {
	Policy      replay.Policy `json:"policy"`
	View        string        `json:"view,omitempty"`
	Strategy    string        `json:"strategy,omitempty"`
	MaxInFlight int           `json:"max_in_flight,omitempty"`
	// Options has every option of dway, those above included.
	Options OptionsDocument `json:"options,omitempty"`
	stats
	// SpanS is when the last request arrived.
	SpanS float64 `json:"span_s"`
	// Queued is the number of requests in all proxies' queues together. They are no part of any depth.
	Queued  tabular.Depth `json:"queued"`
	Classes []class       `json:"classes"`
	Bursts  []burst       `json:"bursts"`
	Servers []server      `json:"servers"`
	// Flows has the routes and then the tenants, where the traffic has several.
	Flows []flow `json:"flows,omitempty"`
	// HitRate is the share of keys, or of prompts' blocks, that servers found in their caches.
	// It is from 0 to 1, and is left out if the servers have no caches.
	HitRate *float64 `json:"hit_rate,omitempty"`
	// Crossed is the share of attempts that left their zone, and is left out if there are no zones.
	Crossed *float64 `json:"crossed,omitempty"`
}

// stats describes the requests of a run, or of one class. Each request counts in just one of
// errors, shed, timed_out, left and served, which [replay.Stats] defines.
type stats struct {
	// Choices is the number of servers that a pick compared.
	Choices  int   `json:"choices"`
	Requests int64 `json:"requests"`
	Errors   int64 `json:"errors"`
	Shed     int64 `json:"shed"`
	TimedOut int64 `json:"timed_out"`
	Left     int64 `json:"left"`
	Served   int64 `json:"served"`
	// Retries counts the attempts after each request's first.
	Retries int64 `json:"retries"`
	// Depth has the average over time and servers, and the most that any server held.
	Depth tabular.Depth `json:"depth"`
	// LatencyMs covers only the requests that were served, and is null if none was.
	LatencyMs *latency `json:"latency_ms"`
	// Spread has the mean and the p99 on each seed. It is left out if there was only one.
	Spread spreadDocument `json:"spread,omitzero"`
}

type latency struct {
	Mean float64 `json:"mean"`
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p999"`
	Max  float64 `json:"max"`
}

type class struct {
	Class int `json:"class"`
	stats
}

// burst follows the backlog, which is the requests that wait at servers or at proxies.
// UsualBacklog is its average in the calm before the burst.
type burst struct {
	StartS       float64 `json:"start_s"`
	EndS         float64 `json:"end_s"`
	UsualBacklog float64 `json:"usual_backlog"`
	PeakBacklog  int     `json:"peak_backlog"`
	// RecoveryS is the time from the burst's end until the backlog is as usual again. It is null
	// if the next burst or the last arrival came first.
	RecoveryS *float64 `json:"recovery_s"`
}

// server is numbered from 1. Its requests and errors count attempts, so they include retries.
type server struct {
	Server   int           `json:"server"`
	Requests int64         `json:"requests"`
	Errors   int64         `json:"errors"`
	Depth    tabular.Depth `json:"depth"`
}

// Document returns the comparison for JSON.
func (c Comparison) Document() Document {
	var results []result
	for _, o := range c.runs {
		r := newResult(o)
		r.Flows = newFlows(c.Scenario.Flows(&o.Result))
		results = append(results, r)
	}
	return Document{tabular.NewResults(results, c.Interrupted), NewScenarioDocument(c.Scenario), append([]string{}, c.verdict()...)}
}

// NewScenarioDocument returns a scenario for JSON.
func NewScenarioDocument(s *whatif.Scenario) ScenarioDocument {
	d := ScenarioDocument{
		Source: s.Source, Servers: s.Servers, Workers: max(s.Pool.Workers, 1), Balancers: max(s.Balancers, 1),
		Reports: whatif.FormatReports(s.Reports), Load: significant(s.Load, 4), Service: "trace",
		MeanServiceMs: Milliseconds(s.MeanService), WarmUpS: tabular.Round(s.WarmUp.Seconds(), 6), Seed: s.Seed,
		Speed: significant(s.Speed, 6), Notes: []string{}, Basis: s.Basis(),
		ProcessorSharing: s.Pool.Sharing, Contention: s.Pool.Contention, Faults: []string{}, Retries: s.Retries,
		RoundTripMs: Milliseconds(s.Network.RoundTrip), HandOverMs: Milliseconds(s.Network.HandOver),
		TimeoutMs: Milliseconds(s.Timeout), PatienceMs: Milliseconds(s.Clients.Patience), TellDeadline: s.Clients.TellDeadline,
	}
	if d.Keys, d.HotKey, d.Cache = s.Keys.Count, s.Keys.HotShare, s.Cache.Size; d.Cache > 0 && !s.Prompts {
		d.MissCost = s.Cache.MissCost
	}
	if s.Zones.Count > 0 {
		d.Zones, d.ZoneMix, d.ZoneRoundTripMs = s.Zones.Count, s.Zones.Mix, Milliseconds(s.Zones.RoundTrip)
	}
	for _, fault := range s.Faults {
		d.Faults = append(d.Faults, whatif.FormatFault(fault))
	}
	if s.Service.Family != "" {
		d.Service = s.ServiceModel()
	}
	for _, note := range s.Notes {
		d.Notes = append(d.Notes, note.Text)
	}
	return d
}

func newResult(o *whatif.Outcome) result {
	r := result{
		Policy: o.Config.Policy, Options: OptionsDocument(whatif.SettingsOf(o.Config)), stats: newStats(o.Stats, choicesOf(o, 0)),
		SpanS: tabular.Round(o.Span.Seconds(), 6), Queued: newDepth(o.Queued), Bursts: []burst{},
	}
	if options := o.Config.Options; r.Policy == replay.Dway {
		r.View, r.Strategy, r.MaxInFlight = options.View.String(), options.Strategy.String(), options.MaxInFlight
	}
	if o.Cache.Lookups > 0 {
		r.HitRate = new(tabular.Round(o.Cache.HitRate(), 4))
	}
	if len(o.Config.Zones.Servers) > 0 {
		r.Crossed = new(tabular.Round(o.CrossedShare(), 4))
	}
	for i, s := range o.Classes {
		r.Classes = append(r.Classes, class{i, newStats(s, choicesOf(o, i))})
	}
	r.Spread = newSpreadDocument(o.Spread)
	for i, s := range o.ClassSpreads {
		r.Classes[i].Spread = newSpreadDocument(s)
	}
	for _, b := range o.Bursts {
		next := burst{StartS: b.Start.Seconds(), EndS: b.End.Seconds(), UsualBacklog: tabular.Round(b.Usual, 2), PeakBacklog: b.Peak}
		if b.Recovered {
			next.RecoveryS = new(tabular.Round(b.Time.Seconds(), 6))
		}
		r.Bursts = append(r.Bursts, next)
	}
	for i, s := range o.Servers {
		r.Servers = append(r.Servers, server{i + 1, s.Requests, s.Errors, newDepth(s.Depth)})
	}
	return r
}

func newStats(s replay.Stats, choices int) stats {
	out := stats{
		Choices: choices, Requests: s.Requests, Errors: s.Errors, Shed: s.Shed, TimedOut: s.TimedOut,
		Left: s.Left, Served: s.Served(), Retries: s.Retries, Depth: newDepth(s.Depth),
	}
	if l := s.Latency; l.Count() > 0 {
		out.LatencyMs = &latency{
			Milliseconds(l.Mean()), Milliseconds(l.Quantile(0.5)), Milliseconds(l.Quantile(0.9)),
			Milliseconds(l.Quantile(0.99)), Milliseconds(l.Quantile(0.999)), Milliseconds(l.Max()),
		}
	}
	return out
}

func newDepth(level replay.Level) tabular.Depth {
	return tabular.Depth{Avg: tabular.Round(level.Avg, 4), Max: float64(level.Max)}
}
