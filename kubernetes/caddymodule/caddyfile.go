package caddymodule

import (
	"regexp"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
)

// target splits at the first dot outside a placeholder. It also takes a Service's full name in DNS.
var target = regexp.MustCompile(`(?s)^((?:\{[^}]*\}|[^.])*)(?:\.(.+?)(?:\.svc(?:\..*)?)?)?$`)

// UnmarshalCaddyfile reads:
//
//	dynamic endpointslices <service>[.<namespace>] [<port name or number>] {
//		kubeconfig <file>
//		optional
//	}
func (e *EndpointSlices) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	d.Next()
	args := d.RemainingArgs()
	var parts []string
	if len(args) == 1 || len(args) == 2 {
		parts = target.FindStringSubmatch(args[0])
	}
	if parts == nil || strings.ContainsAny(args[0], ":/") {
		return d.Errf("endpointslices has %q: want a Service and then perhaps a port, as in `app.shop http`", strings.Join(args, " "))
	}
	if e.Service, e.Namespace = parts[1], parts[2]; len(args) == 2 {
		e.Port = Port(args[1])
	}
	if err := e.config().Validate(); err != nil && !strings.Contains(strings.Join(args, ""), "{") {
		return d.WrapErr(err)
	}
	for nesting := d.Nesting(); d.NextBlock(nesting); {
		switch option, values := d.Val(), d.RemainingArgs(); {
		case option == "kubeconfig" && len(values) == 1 && e.Kubeconfig == "":
			e.Kubeconfig = values[0]
		case option == "kubeconfig":
			return d.Err("kubeconfig: want one file, given once")
		case option == "optional" && len(values) == 0:
			e.Optional = true
		case option == "optional":
			return d.Err("optional: want no value")
		default:
			return d.Errf("unknown option %q of endpointslices: want kubeconfig or optional. A namespace and a port go on its first line, as in `app.shop http`", option)
		}
	}
	return nil
}
