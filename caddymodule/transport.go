package caddymodule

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
func (p *Policy) wrapTransport(ctx caddy.Context, handler *reverseproxy.Handler) error {
	if handler.Transport == nil {
		standard := new(reverseproxy.HTTPTransport)
		if err := standard.Provision(ctx); err != nil {
			return fmt.Errorf("provisioning the default transport: %w", err)
		}
		handler.Transport = standard
	}
	p.transport = handler.Transport
	config, _ := json.Marshal(p.transport) // it only tells transports apart, so one without JSON is no fault
	p.dialling = string(config)
	if standard, ok := p.transport.(*reverseproxy.HTTPTransport); ok {
		handler.Transport = httpTransport{standard, p}
	} else {
		handler.Transport = otherTransport{p}
	}
	return nil
}

func (p *Policy) roundTrip(req *http.Request) (*http.Response, error) {
	ctx := req.Context()
	info, _ := reverseproxy.GetDialInfo(ctx)
	if s, ok := caddyhttp.GetVar(ctx, selectionVar).(*selection); ok && s.policy == p {
		if next := s.pending; next != nil {
			s.pending = nil
			return s.attempt.RoundTrip(next, req)
		}
		if info.Upstream != nil && info.Upstream.Dial == refusedDial {
			return s.refusal.answer(req)
		}
	}
	// A cookie or header policy has chosen without its fallback. The request counts all the same.
	if info.Upstream != nil && !isHealthCheck(req) {
		p.generation.activate()
		s := p.selectionFor(req)
		if attempt, err := p.pool.Assign(ctx, info.Upstream.Dial, s.class); err == nil {
			s.attempt = attempt
			return attempt.RoundTrip(p.transport, req)
		}
	}
	return p.transport.RoundTrip(req)
}

// isHealthCheck tells Caddy's own requests from those of clients, which have variables.
func isHealthCheck(req *http.Request) bool {
	return req.Context().Value(caddyhttp.VarsCtxKey) == nil
}

// httpTransport embeds Caddy's, and so has every optional method that Caddy looks for.
type httpTransport struct {
	*reverseproxy.HTTPTransport
	policy *Policy
}

func (t httpTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	return t.policy.roundTrip(req)
}

// otherTransport forwards the optional methods that Caddy calls after provisioning
// a policy. Where the transport lacks one, it answers as that lack would.
type otherTransport struct{ policy *Policy }

func (t otherTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	return t.policy.roundTrip(req)
}

func (t otherTransport) RequestHeaderOps() *headers.HeaderOps {
	if inner, ok := t.policy.transport.(reverseproxy.RequestHeaderOpsTransport); ok {
		return inner.RequestHeaderOps()
	}
	return nil
}

func (t otherTransport) ProxyProtocolEnabled() bool {
	inner, ok := t.policy.transport.(reverseproxy.ProxyProtocolTransport)
	return ok && inner.ProxyProtocolEnabled()
}

func (t otherTransport) RequiresContentLength() bool {
	inner, ok := t.policy.transport.(reverseproxy.ContentLengthRequiredTransport)
	return ok && inner.RequiresContentLength()
}

func (t otherTransport) OverrideHealthCheckScheme(base *url.URL, port string) {
	if inner, ok := t.policy.transport.(reverseproxy.HealthCheckSchemeOverriderTransport); ok {
		inner.OverrideHealthCheckScheme(base, port)
	}
}

var (
	_ reverseproxy.RequestHeaderOpsTransport           = otherTransport{}
	_ reverseproxy.ProxyProtocolTransport              = otherTransport{}
	_ reverseproxy.ContentLengthRequiredTransport      = otherTransport{}
	_ reverseproxy.HealthCheckSchemeOverriderTransport = otherTransport{}
)
