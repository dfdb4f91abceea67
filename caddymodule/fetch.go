package caddymodule

import (
	"context"
	"net/http"
	"net/netip"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
)

// Caddy's transports look for these in a request's context, but it does not export them.
const (
	dialInfoKey      caddy.CtxKey = "reverse_proxy.dial_info"
	proxyProtocolVar string       = "reverse_proxy.proxy_protocol_info"
)

// fetch polls an upstream through the handler's own transport, and so with its TLS
// settings, resolver and sockets. A bare round trip follows no redirect.
func (p *Policy) fetch(ctx context.Context, address, path string) (*http.Response, error) {
	repl := caddy.NewReplacer()
	dial, err := repl.ReplaceOrErr(address, true, true) // a request's placeholders have no value here
	if err != nil {
		return nil, err
	}
	parsed, err := caddy.ParseNetworkAddress(dial)
	if err != nil {
		return nil, err
	}
	info := reverseproxy.DialInfo{Network: parsed.Network, Address: parsed.JoinHostPort(0), Host: parsed.Host, Port: strconv.Itoa(int(parsed.StartPort))}
	repl.Set("http.reverse_proxy.upstream.host", info.Host)
	repl.Set("http.reverse_proxy.upstream.hostport", info.Address)

	ctx = context.WithValue(ctx, caddy.ReplacerCtxKey, repl)
	ctx = context.WithValue(ctx, dialInfoKey, info)
	ctx = context.WithValue(ctx, caddyhttp.VarsCtxKey, map[string]any{
		proxyProtocolVar: reverseproxy.ProxyProtocolInfo{AddrPort: netip.AddrPortFrom(netip.IPv4Unspecified(), 0)},
	})
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, path, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", "text/plain")
	// The scheme stays empty, for the transport to choose.
	if req.URL.Host = info.Address; parsed.IsUnixNetwork() {
		// Connections are pooled by this name, so each socket needs its own.
		req.URL.Host, req.Host = strings.ReplaceAll(info.Address, "/", "_"), "localhost"
	}
	return p.transport.RoundTrip(req.WithContext(context.WithValue(ctx, caddyhttp.OriginalRequestCtxKey, *req)))
}
