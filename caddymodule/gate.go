package caddymodule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/dwaylb/dway/caddymodule/internal/proxy"
	"github.com/dwaylb/dway/caddymodule/internal/reload"
	"github.com/dwaylb/dway/caddymodule/internal/streams"
	"github.com/dwaylb/dway/internal/live/admit"
	"github.com/dwaylb/dway/internal/live/classify"
	"github.com/dwaylb/dway/internal/live/refuse"
	"github.com/dwaylb/dway/internal/option/invalid"
)

func init() { caddy.RegisterModule(Gate{}) }

// gates carries the gates' counts and queues across reloads.
var gates = reload.Kind[*Gate, *admit.Gate]{
	New:      func() *admit.Gate { return admit.New(admit.Limits{}) },
	Conflict: "name %q is that of another gate, with other workers or another queue: make them alike, or give each its own",
	Signs: []func(next, old *Gate) int{
		func(next, old *Gate) int { return reload.Sign(next.Name == old.Name && next.place == old.place) },
	},
	Adopt: func(shared *admit.Gate, users []*Gate) (undo func()) {
		shared.SetLimits(users[0].limits)
		return nil
	},
}

// Gate stands in front of a server. It counts the requests that are waiting or in
// service, and reports them to balancers in each response's Endpoint-Load-Metrics
// header. Given a number of workers, it admits the most urgent waiter first.
//
// Its report leaves out the request that it answers, and replaces any from the server behind it.
// Caddy copies a site's directives for each port that the site listens on, and a name makes those
// copies one gate.
type Gate struct {
	// Gates of the same name share their counts, workers and queue, in one config
	// and across reloads. Without a name, a gate continues the one that had the same
	// listeners and matchers before the reload.
	Name string `json:"name,omitempty"`

	// The most requests in service at once. Default: no limit.
	Workers int `json:"workers,omitempty"`

	// Finds the number of workers from the server's latency. In a Caddyfile this is `workers auto`.
	// There is no limit until the server is seen to slow down under load.
	AutoWorkers bool `json:"auto_workers,omitempty"`

	// Bounds the queue for a worker.
	Queue *Queue `json:"queue,omitempty"`

	// Shares the workers evenly among routes or tenants. Without workers it implies auto_workers.
	Fair *Fair `json:"fair,omitempty"`

	// The percentage of the workers that a class gets when it wants them. Default: none.
	Reserve Reserves `json:"reserve,omitzero"`

	// Priority defaults to `rfc9218`, since that is how a dway balancer passes the
	// class on. Set it to `off` where clients reach the gate directly.
	Classification

	// A path on which the gate itself answers, with the gauge `dway_gate_depth` as
	// Prometheus text, for balancers that poll. A poll does not wait, and does not count
	// towards the depth. Proxies should keep the path from their clients. Default: none.
	DepthPath string `json:"depth_path,omitempty"`

	limits admit.Limits
	sorter *classify.Classifier
	place  string // stands in for a name
	seat   *reload.Seat[*Gate, *admit.Gate]

	streams *lazyCloser // nil outside a server
}

// lazyCloser keeps a func out of [Gate], which programs may compare.
type lazyCloser struct{ get func() *streams.Closer }

// CaddyModule implements [caddy.Module].
func (Gate) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.dway_gate", New: func() caddy.Module { return new(Gate) }}
}

// Provision checks the options and finds the gate's counts. It changes no running
// gate, since the config may yet be rejected.
func (g *Gate) Provision(ctx caddy.Context) (err error) {
	if g.limits, g.sorter, err = g.resolve(); err != nil {
		return err
	}
	server, ok := ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	if !ok { // Another module has loaded it outside any server.
		g.seat = gates.Alone(g)
		return nil
	}
	// The handlers after the gate have not been loaded yet.
	g.streams = &lazyCloser{sync.OnceValue(func() *streams.Closer { return streams.NewCloser(ctx, streams.ProxiesOf(server)...) })}
	fingerprint := fmt.Sprintf("%q %v", g.Name, g.limits)
	if g.Name == "" {
		g.place, fingerprint = reload.Place(ctx), ""
	}
	if g.seat, err = gates.Join(ctx, g, g.Name, fingerprint); err == nil && !g.seat.Listed() {
		g.seat = cmp.Or(gates.Named(g.Name), g.seat)
	}
	return err
}

// Cleanup implements [caddy.CleanerUpper]. The gate's requests and waiters run on.
func (g *Gate) Cleanup() error {
	g.seat.Leave()
	return nil
}

func (g *Gate) resolve() (limits admit.Limits, sorter *classify.Classifier, err error) {
	if g.DepthPath != "" && (!strings.HasPrefix(g.DepthPath, "/") || strings.ContainsAny(g.DepthPath, "?#*")) {
		return limits, nil, invalid.Option("depth_path", fmt.Errorf("depth_path is %q: want one exact path, such as /depth", g.DepthPath))
	}
	limits.Workers, limits.Auto = g.Workers, g.AutoWorkers
	if limits.QueueLength, limits.QueueTimeout, err = g.Queue.bounds(); err != nil {
		return limits, nil, err
	}
	if limits.Fair, err = g.Fair.levels(); err != nil {
		return limits, nil, err
	}
	if limits.Reserve = g.Reserve.shares(); g.Fair != nil && g.Fair.ShowNames {
		return limits, nil, invalid.Option("fair", errors.New("fair has show_names, but a gate does not show its flows: remove it"))
	}
	if sorter, err = g.classifier(priorityRFC9218); err != nil {
		return limits, nil, err
	}
	return limits, sorter, limits.Validate(sorter.Classes())
}

// ServeHTTP implements [caddyhttp.MiddlewareHandler]. A request that the queue
// refuses is an error of status 503 or 429, which handle_errors can dress. A gRPC call gets
// the status UNAVAILABLE or RESOURCE_EXHAUSTED instead.
func (g *Gate) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) (err error) {
	shared, classes := g.seat.State(), g.sorter.Classes()
	if g.DepthPath != "" && r.URL.Path == g.DepthPath {
		shared.ServeDepth(w, classes)
		return nil
	}
	if g.streams != nil && streams.MayUpgrade(r) {
		g.streams.get().Watch(r.Context())
	}
	names := proxy.FillAll(g.Fair.placeholders(), r)
	refusal := shared.Serve(w, r, g.sorter.Class(r), classes, func(w http.ResponseWriter) { err = next.ServeHTTP(w, r) }, names...)
	switch {
	case refusal == nil:
		return err
	case errors.Is(refusal, context.Canceled):
		return caddyhttp.Error(refuse.StatusClientLeft, refusal)
	case refuse.IsGRPC(r):
		refuse.Write(w, r, refusal)
		return nil
	default:
		return caddyhttp.Error(refuse.Status(refusal), refusal)
	}
}

var (
	_ caddyhttp.MiddlewareHandler = (*Gate)(nil)
	_ caddy.Provisioner           = (*Gate)(nil)
	_ caddy.CleanerUpper          = (*Gate)(nil)
	_ caddyfile.Unmarshaler       = (*Gate)(nil)
)
