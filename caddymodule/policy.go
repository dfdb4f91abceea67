// Package caddymodule plugs dway into Caddy: the `lb_policy dway` selection policy,
// the `dway_gate` and `dway_status` handlers, and the admin API under /dway/.
// Import it for its side effects.
package caddymodule

import (
	"encoding/json"
	"net/http"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/caddymodule/internal/admin"
	"github.com/dwaylb/dway/caddymodule/internal/proxy"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

func init() {
	caddy.RegisterModule(Policy{})
	caddy.RegisterModule(admin.API{})
}

// Policy sends each request to the least loaded of d sampled upstreams.
type Policy struct {
	// The pool's name in metrics and the admin API. A pool keeps its counts and its
	// queue across reloads. Default: `default`, or with several pools that have no
	// name, one made from the upstreams.
	Name string `json:"name,omitempty"`

	// How many upstreams a pick compares: one number, or one for each class.
	// Default: automatic, up to 48.
	Choices []int `json:"choices,omitempty"`

	// The difference in depth up to which two upstreams tie. Default: 0.
	Fuzz float64 `json:"fuzz,omitempty"`

	// The upstreams' relative capacities, in their order. An upstream of weight 0
	// gets nothing, and one that is listed twice gets both weights. For static upstreams
	// only. Default: 1 each.
	Weights []int `json:"weights,omitempty"`

	// Priorities are off by default.
	Classification

	// How a request ranks upstreams by their depth in each class: `mine_then_total`
	// (the default), `independent`, `total_then_mine`, `cumulative_then_total` or `total`.
	Strategy priority.Strategy `json:"strategy,omitempty"`

	// What to make of upstreams' load reports: `aged` (the default) trusts a report
	// less as it grows older, `raw` trusts it fully, and `local` ignores it.
	View staleness.View `json:"view,omitempty"`

	// The ORCA metrics in a response's header that add up to the upstream's depth.
	// Default: `named_metrics.depth`.
	DepthMetric []string `json:"depth_metric,omitempty"`

	// What a reported depth counts: `all` requests, or only those `waiting`.
	// Default: `waiting` if the metrics' names say so, and otherwise `all`.
	DepthCounts string `json:"depth_counts,omitempty"`

	// Reads each upstream's depth from its Prometheus page.
	Poll *Poll `json:"poll,omitempty"`

	// The most requests that an upstream may hold from this proxy, times its weight.
	// Further requests wait in the pool's queue, most urgent first. Default: no limit.
	MaxInFlight int `json:"max_in_flight,omitempty"`

	// Finds each upstream's limit from its latency, in place of max_in_flight. In a
	// Caddyfile this is `max_in_flight auto`. An upstream has no limit until it is seen to
	// slow down under load.
	AutoLimit bool `json:"auto_limit,omitempty"`

	// Bounds the queue behind max_in_flight.
	Queue *Queue `json:"queue,omitempty"`

	// Shares the slots evenly among routes or tenants. Without max_in_flight it implies auto_limit.
	Fair *Fair `json:"fair,omitempty"`

	// The percentage of the slots that a class gets when it wants them, even while more
	// urgent requests wait. Default: none.
	Reserve Reserves `json:"reserve,omitzero"`

	// How long an upstream that joins or recovers takes to reach its full share.
	// Default: no time.
	SlowStart caddy.Duration `json:"slow_start,omitempty"`

	// Bounds the handler's retries. Default: no bound.
	RetryBudget *RetryBudget `json:"retry_budget,omitempty"`

	// Whether to learn from how long upstreams take to answer: `on` or `off`.
	// Default: on, unless choices is 1 or 2.
	Latency balancer.Latency `json:"latency,omitempty"`

	// Sends requests that have the same key to the same upstream, unless it is overloaded
	// or cannot take them. The key is the value of a placeholder, or with `prompt` the
	// conversation in the body of a request to an LLM server. Default: none.
	Affinity string `json:"affinity,omitempty"`

	// Those of the handler's static upstreams that get no requests while any other is
	// available and not failing.
	Backups []string `json:"backup,omitempty"`

	// Whether backups also take the requests that would wait behind max_in_flight.
	Overflow bool `json:"overflow,omitempty"`

	// This proxy's zone, in which requests stay unless its upstreams are failing, full or clearly
	// slower than the others. It can be a placeholder such as `{env.ZONE}`. Default: no preference.
	Zone string `json:"zone,omitempty"`

	// The zones of the static upstreams, in their order. The source `endpointslices` gives its own.
	Zones []string `json:"zones,omitempty"`

	// The URL of a Valkey or Redis server: `redis://`, `valkey://`, either with an s for TLS, or `unix://`.
	// The proxies that have the same server and pool name share their requests in flight, the limit, the
	// order of their queues, drains and weights. It can hold placeholders, such as
	// `{env.VALKEY_PASSWORD}`, and is never logged. It needs a name.
	Share string `json:"share,omitempty"`

	handler *proxy.Handler
	fetcher *fetcher // nil unless it polls
}

// CaddyModule implements [caddy.Module].
func (Policy) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.reverse_proxy.selection_policies.dway", New: func() caddy.Module { return new(Policy) }}
}

// Provision checks the options. It changes no running pool, since the config may
// yet be rejected: that waits until the config has started.
func (p *Policy) Provision(ctx caddy.Context) error {
	settings, err := p.resolve()
	if err != nil {
		return err
	}
	if settings.Logger = ctx.Slogger(); p.Share != "" {
		if settings.Store, err = p.store(settings.Logger); err != nil {
			return err
		}
	}
	if err := p.expandZones(&settings); err != nil {
		return err
	}
	if settings.Options, err = json.Marshal(p); err != nil {
		return err
	}
	if p.handler, err = proxy.New(ctx, settings); err != nil {
		return err
	}
	if p.fetcher != nil {
		return p.fetcher.use(p.handler.Transport())
	}
	return nil
}

// Select implements [reverseproxy.Selector].
func (p *Policy) Select(upstreams reverseproxy.UpstreamPool, r *http.Request, w http.ResponseWriter) *reverseproxy.Upstream {
	return p.handler.Select(upstreams, r, w)
}

// Cleanup implements [caddy.CleanerUpper].
func (p *Policy) Cleanup() error {
	if p.handler != nil {
		p.handler.Close()
	}
	return nil
}

var (
	_ reverseproxy.Selector = (*Policy)(nil)
	_ caddy.Provisioner     = (*Policy)(nil)
	_ caddy.CleanerUpper    = (*Policy)(nil)
	_ caddyfile.Unmarshaler = (*Policy)(nil)
)
