// Command caddy is Caddy with its standard modules, dway, and the source of upstreams for Kubernetes.
package main

import (
	_ "time/tzdata" // as in Caddy's own builds, for images without a zone database

	"github.com/caddyserver/caddy/v2"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	_ "github.com/caddyserver/caddy/v2/modules/standard"

	"github.com/dwaylb/dway/internal/version"
	_ "github.com/dwaylb/dway/kubernetes/caddymodule"
)

func main() {
	if caddy.CustomVersion == "" {
		// `caddy version` prints this before Caddy's own.
		caddy.CustomVersion = "dway-" + version.String()
	}
	caddycmd.Main()
}
