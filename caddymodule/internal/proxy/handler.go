package proxy

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/caddymodule/internal/reload"
	"github.com/dwaylb/dway/caddymodule/internal/streams"
	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/observe/telemetry"
)

// Handler is dway's part of one reverse_proxy handler. Another module may also use the
// policy alone, and the Handler then has no transport.
type Handler struct {
	Settings
	source      source
	feed        *feed             // nil unless the source is watched
	transport   http.RoundTripper // the reverse_proxy's own
	link        *exchange.Link    // the transport, as attempts use it
	dialling    string            // the transport's JSON
	instruments *telemetry.Instruments
	streams     *streams.Closer
	verdicts    verdicts
	seat        *reload.Seat[*Handler, *Pool]
	route       *route // set when the config is put in force
	site        int    // likewise
	place       string // by which a site is known across reloads

	priorityLines int  // of the Priority header, that header_up writes
	hidesRefusals bool // from passive health checks
}

// New returns the Handler of the policy that ctx is provisioning. It changes no
// running pool, since the config may yet be rejected.
func New(ctx caddy.Context, settings Settings) (_ *Handler, err error) {
	h, proxy := &Handler{Settings: settings, place: reload.Place(ctx), site: unnumbered}, enclosingProxy(ctx)
	if h.source, err = newSource(proxy, h.Weights); err != nil {
		return nil, err
	}
	if err := errors.Join(h.resolveBackups(), h.resolveZones()); err != nil {
		return nil, err
	}
	// The balancer has the last word on addresses, and must have it now, not after the start.
	if _, err := balancer.New(balancer.Config{}, newRoster(h, h.source.static, settledAddress).servers); err != nil {
		return nil, err
	}
	if proxy == nil {
		if h.Poll != nil {
			return nil, errors.New("poll needs the transport of a reverse_proxy handler")
		}
		if h.Balancer.RetryBudget.Share != 0 {
			return nil, errors.New("retry_budget needs the retries of a reverse_proxy handler")
		}
		h.seat = pools.Alone(h)
		return h, nil
	}
	if err := h.wrapTransport(ctx, proxy); err != nil {
		return nil, err
	}
	if err := h.vetRetries(ctx, proxy.LoadBalancing); err != nil {
		return nil, err
	}
	if err := h.hideRefusals(ctx, proxy); err != nil {
		return nil, err
	}
	if err := errors.Join(h.outlastDNS(ctx, proxy), h.watch(ctx, proxy)); err != nil {
		return nil, err
	}
	if err := h.verdicts.follow(ctx, proxy); err != nil {
		return nil, err
	}
	h.priorityLines, h.streams = priorityLines(proxy.Headers), streams.NewCloser(ctx, proxy)
	if h.seat, err = pools.Join(ctx, h, h.Name, h.fingerprint()); err != nil {
		return nil, err
	}
	if h.seat.Listed() {
		if h.instruments, err = InstrumentsIn(ctx.GetMetricsRegistry()); err != nil {
			h.Close()
			return nil, err
		}
	}
	return h, nil
}

// Transport returns the reverse_proxy's own transport, or nil.
func (h *Handler) Transport() http.RoundTripper { return h.transport }

// Close retires the handler's config. Its requests and waiters run on.
func (h *Handler) Close() { h.seat.Leave() }

func (h *Handler) fingerprint() string {
	return fmt.Sprint(string(h.Options), h.source.static, h.source.dynamic)
}

// enclosingProxy returns the reverse_proxy that is loading its policy, or nil. One
// that has its policy already is loading another module, which uses this one alone.
func enclosingProxy(ctx caddy.Context) *reverseproxy.Handler {
	for _, ancestor := range slices.Backward(ctx.Modules()) {
		if proxy, ok := ancestor.(*reverseproxy.Handler); ok {
			if proxy.LoadBalancing == nil || proxy.LoadBalancing.SelectionPolicy != nil {
				return nil
			}
			return proxy
		}
	}
	return nil
}
