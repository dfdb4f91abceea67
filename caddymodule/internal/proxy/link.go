package proxy

import (
	"errors"
	"net/http"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/headers"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/live/orca"
)

func newLink(proxy *reverseproxy.Handler) *exchange.Link {
	return &exchange.Link{Transport: proxy.Transport, Rejects: isBadRequest, Unreached: isDialError, HideTrailerReports: removesReports(proxy.Headers)}
}

// isBadRequest recognises how FastCGI's transport turns a request down, as for a null byte in its path.
func isBadRequest(err error) bool {
	rejection, ok := errors.AsType[caddyhttp.HandlerError](err)
	return ok && rejection.StatusCode >= http.StatusBadRequest && rejection.StatusCode < http.StatusInternalServerError
}

func isDialError(err error) bool {
	_, ok := errors.AsType[reverseproxy.DialError](err)
	return ok
}

// removesReports tells whether header_down removes gRPC's load reports. Caddy applies it
// to headers only, and gRPC puts them in trailers.
func removesReports(config *headers.Handler) bool {
	if config == nil || config.Response == nil || config.Response.HeaderOps == nil {
		return false
	}
	sample := http.Header{orca.HeaderBin: {""}}
	(&headers.HeaderOps{Delete: config.Response.Delete}).ApplyTo(sample, caddy.NewReplacer())
	return len(sample) == 0
}
