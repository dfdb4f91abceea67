// Package streams lets reloads close the WebSockets, and other upgraded connections, that
// were opened after their config had ended.
//
// A reverse_proxy closes its upgraded connections once, as its config ends. A request that
// is in a queue at that moment upgrades later, and so would stay open through every reload.
package streams

import (
	"context"
	"net/http"
	"sync/atomic"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
	"go.uber.org/zap"

	"github.com/dwaylb/dway/internal/safe"
)

// Closer has some reverse_proxy handlers of one config close their connections again at
// later reloads. They do so in their usual way, with close frames and stream_close_delay.
type Closer struct {
	config  context.Context
	proxies []reverseproxy.Handler
	latest  atomic.Value // the end of a later config that was last acted on, as from inForce
}

// NewCloser returns a closer for handlers of the config that ctx belongs to. They must be
// provisioned, or be loading their selection policies.
func NewCloser(ctx context.Context, proxies ...*reverseproxy.Handler) *Closer {
	c := &Closer{config: ctx}
	for _, proxy := range proxies {
		// Cleanup is the only way to close the connections, but it also releases the upstreams,
		// which must happen once. A copy shares the connections, and need have no upstreams.
		twin := *proxy
		twin.Upstreams = nil
		c.proxies = append(c.proxies, twin)
	}
	return c
}

// MayUpgrade reports whether a request asks for an upgraded connection, in any version of HTTP.
func MayUpgrade(r *http.Request) bool {
	return len(r.Header["Upgrade"]) > 0 || r.Method == http.MethodConnect
}

// Watch acts on each reload until a request's context ends. It does so even if the config
// still runs, since that may end before Caddy has registered the request's connection.
func (c *Closer) Watch(request context.Context) {
	end := inForce()
	go safe.Do("closing streams", func() {
		for ; end != nil; end = inForce() {
			select {
			case <-request.Done():
				return
			case <-end:
				c.closeAt(end)
			}
		}
	})
}

// closeAt closes the connections once for each config that ends after their own.
func (c *Closer) closeAt(end <-chan struct{}) {
	if c.config.Err() == nil || end == c.config.Done() || c.latest.Swap(end) == end {
		return
	}
	for i := range c.proxies {
		if err := c.proxies[i].Cleanup(); err != nil {
			caddy.Log().Named("dway").Debug("closing the streams of an earlier config", zap.Error(err))
		}
	}
}

// inForce returns a channel that closes when the config in force ends, or nil if there is none.
func inForce() <-chan struct{} {
	if config := caddy.ActiveContext(); config.Context != nil {
		return config.Done()
	}
	return nil
}
