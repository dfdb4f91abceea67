package proxy

import (
	"context"
	"sync/atomic"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyevents"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
)

// verdicts is what a handler's health checks say of its upstreams.
//
// As a config ends, Caddy cancels the checks that are under way and counts them as failed,
// and no check follows. Requests that still wait for those upstreams would never get one.
// So an upstream that was healthy just before stays so.
type verdicts struct {
	upstreams reverseproxy.UpstreamPool
	final     atomic.Pointer[map[*reverseproxy.Upstream]bool] // nil while the config runs
}

// follow arranges to note the last verdicts on a handler's upstreams.
func (v *verdicts) follow(ctx caddy.Context, proxy *reverseproxy.Handler) error {
	if proxy.HealthChecks == nil || proxy.HealthChecks.Active == nil {
		return nil
	}
	app, err := ctx.App("events")
	if err != nil {
		return err
	}
	v.upstreams = proxy.Upstreams
	_ = app.(*caddyevents.App).On("stopping", v) // A config that already runs takes no subscribers.
	return nil
}

// Handle takes Caddy's "stopping" event, which comes before the checks are cancelled.
func (v *verdicts) Handle(context.Context, caddy.Event) error {
	final := make(map[*reverseproxy.Upstream]bool, len(v.upstreams))
	for _, upstream := range v.upstreams {
		final[upstream] = upstream.Healthy()
	}
	v.final.Store(&final)
	return nil
}

func (v *verdicts) healthy(upstream *reverseproxy.Upstream) bool {
	if upstream.Healthy() {
		return true
	}
	final := v.final.Load()
	return final != nil && (*final)[upstream]
}
