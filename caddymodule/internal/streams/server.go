package streams

import (
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
)

// ProxiesOf returns the reverse_proxy handlers of a server that has been provisioned.
func ProxiesOf(server *caddyhttp.Server) []*reverseproxy.Handler {
	proxies := proxiesIn(server.Routes, server.Errors)
	for _, route := range server.NamedRoutes {
		proxies = append(proxies, proxiesIn(caddyhttp.RouteList{*route}, nil)...)
	}
	return proxies
}

func proxiesIn(routes caddyhttp.RouteList, onError *caddyhttp.HTTPErrorConfig) (proxies []*reverseproxy.Handler) {
	if onError != nil {
		proxies = proxiesIn(onError.Routes, nil)
	}
	for _, route := range routes {
		for _, handler := range route.Handlers {
			switch handler := handler.(type) {
			case *caddyhttp.Subroute:
				proxies = append(proxies, proxiesIn(handler.Routes, handler.Errors)...)
			case *reverseproxy.Handler:
				proxies = append(proxies, handler)
				for _, onResponse := range handler.HandleResponse {
					proxies = append(proxies, proxiesIn(onResponse.Routes, nil)...)
				}
			}
		}
	}
	return proxies
}
