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

func (h *Handler) roundTrip(req *http.Request) (*http.Response, error) {
	res, err := h.dispatch(req)
	if err == nil && res != nil && res.StatusCode == http.StatusSwitchingProtocols && !isHealthCheck(req) {
		h.streams.Watch(req.Context())
	}
	return res, err
}

// dispatch sends a request under its lease, or answers it if the queue has refused it.
func (h *Handler) dispatch(req *http.Request) (*http.Response, error) {
	ctx := req.Context()
	s, selected := caddyhttp.GetVar(ctx, selectionVar).(*selection)
	selected = selected && s.handler == h
	if selected && s.pending != nil {
		next := s.pending
		s.pending = nil
		return s.send(next, req)
	}
	info, _ := reverseproxy.GetDialInfo(ctx)
	if selected && s.refusal != nil && info.Upstream != nil && info.Upstream.Dial == refusedDial {
		res, err := s.refusal.answer(req)
		if err == nil && h.hidesRefusals {
			s.refusal.hide(res)
		}
		return res, err
	}
	// A cookie or header policy has chosen without its fallback. The request counts all the same.
	if info.Upstream != nil && !isHealthCheck(req) {
		if s := h.selectionFor(req); s.assign(info.Upstream) {
			return s.send(h.link, req)
		}
	}
	return h.transport.RoundTrip(req)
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
