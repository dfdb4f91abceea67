package proxy

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/headers"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
)

// wrapTransport puts the policy around its handler's transport. Caddy tells a policy
// nothing after Select; from here it sees each try's error, status and report as they
// arrive, and frees the slot as the body ends.
//
// The handler has loaded a configured transport by now, and has started nothing that
// reads it. It makes the default one later, and only if there is none.
func (h *Handler) wrapTransport(ctx caddy.Context, proxy *reverseproxy.Handler) error {
	if proxy.Transport == nil {
		standard := new(reverseproxy.HTTPTransport)
		if err := standard.Provision(ctx); err != nil {
			return fmt.Errorf("provisioning the default transport: %w", err)
		}
		proxy.Transport = standard
	}
	h.transport, h.link = proxy.Transport, newLink(proxy)
	config, _ := json.Marshal(h.transport) // it only tells transports apart, so one without JSON is no fault
	h.dialling = string(config)
	if standard, ok := h.transport.(*reverseproxy.HTTPTransport); ok {
		proxy.Transport = httpTransport{standard, h}
	} else {
		proxy.Transport = otherTransport{h}
	}
	return nil
}

// roundTrip sends a request under its lease, or answers it if the queue has refused it.
func (h *Handler) roundTrip(req *http.Request) (res *http.Response, err error) {
	s, _ := caddyhttp.GetVar(req.Context(), selectionVar).(*selection)
	if s == nil || s.handler != h || s.pending == nil {
		info, _ := reverseproxy.GetDialInfo(req.Context())
		if s != nil && s.handler == h && s.refusal != nil && info.Upstream != nil && info.Upstream.Dial == refusedDial {
			return s.refusal.answer(req, h.hidesRefusals)
		}
		s = h.assign(req, info.Upstream)
	}
	if s == nil {
		res, err = h.transport.RoundTrip(req)
	} else {
		link := s.pending
		s.pending = nil
		if h.priorityLines > 0 {
			link = h.keepOperatorsUrgency(link, req)
		}
		res, err = s.attempt.RoundTrip(link, req)
		if err == nil && s.chosen != nil {
			s.chosen.answered.Store(true)
		}
	}
	if err == nil && res != nil && res.StatusCode == http.StatusSwitchingProtocols && !isHealthCheck(req) {
		h.streams.Watch(req.Context())
	}
	return res, err
}

// assign leases the upstream that a cookie or header policy has chosen without its fallback, since
// that request counts all the same. It returns nil if there is nothing to lease.
func (h *Handler) assign(req *http.Request, upstream *reverseproxy.Upstream) *selection {
	if upstream == nil || isHealthCheck(req) {
		return nil
	}
	s := h.selectionFor(req)
	if !s.assign(upstream) {
		return nil
	}
	s.pending = h.link
	return s
}

// isHealthCheck tells Caddy's own requests from those of clients, which have variables.
func isHealthCheck(req *http.Request) bool {
	return req.Context().Value(caddyhttp.VarsCtxKey) == nil
}

// httpTransport embeds Caddy's, and so has every optional method that Caddy looks for.
type httpTransport struct {
	*reverseproxy.HTTPTransport
	h *Handler
}

func (t httpTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	return t.h.roundTrip(req)
}

// otherTransport forwards the optional methods that Caddy calls after provisioning
// a policy. Where the transport lacks one, it answers as that lack would.
type otherTransport struct{ h *Handler }

func (t otherTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	return t.h.roundTrip(req)
}

func (t otherTransport) RequestHeaderOps() *headers.HeaderOps {
	if inner, ok := t.h.transport.(reverseproxy.RequestHeaderOpsTransport); ok {
		return inner.RequestHeaderOps()
	}
	return nil
}

func (t otherTransport) ProxyProtocolEnabled() bool {
	inner, ok := t.h.transport.(reverseproxy.ProxyProtocolTransport)
	return ok && inner.ProxyProtocolEnabled()
}

func (t otherTransport) RequiresContentLength() bool {
	inner, ok := t.h.transport.(reverseproxy.ContentLengthRequiredTransport)
	return ok && inner.RequiresContentLength()
}

func (t otherTransport) OverrideHealthCheckScheme(base *url.URL, port string) {
	if inner, ok := t.h.transport.(reverseproxy.HealthCheckSchemeOverriderTransport); ok {
		inner.OverrideHealthCheckScheme(base, port)
	}
}

var (
	_ reverseproxy.RequestHeaderOpsTransport           = otherTransport{}
	_ reverseproxy.ProxyProtocolTransport              = otherTransport{}
	_ reverseproxy.ContentLengthRequiredTransport      = otherTransport{}
	_ reverseproxy.HealthCheckSchemeOverriderTransport = otherTransport{}
)
