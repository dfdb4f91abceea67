// Package caddymodule adds the source of upstreams `dynamic endpointslices` to Caddy, along with all
// of dway's other modules. Import it for its side effects.
package caddymodule

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/balancer"
	_ "github.com/dwaylb/dway/caddymodule" // the policy that this source is for
	"github.com/dwaylb/dway/kubernetes"
)

func init() { caddy.RegisterModule(EndpointSlices{}) }

// EndpointSlices gives the pods of a Kubernetes Service, and follows their changes by a watch. Its
// texts can hold placeholders that are the same for every request, such as `{env.NAMESPACE}`.
type EndpointSlices struct {
	// The Service's name.
	Service string `json:"service,omitempty"`

	// Its namespace. Default: that of this pod, or of the kubeconfig's context.
	Namespace string `json:"namespace,omitempty"`

	// The name or the number of its port. Default: its only one.
	Port Port `json:"port,omitempty"`

	// The file that says how to reach the cluster. Default: this pod's service account, or outside
	// a cluster $KUBECONFIG or ~/.kube/config.
	Kubeconfig string `json:"kubeconfig,omitempty"`

	// Whether the config loads even if the Service cannot be read yet.
	Optional bool `json:"optional,omitempty"`

	watch *sharedWatch
}

// Port is a name or a number. In JSON a number needs no quotes.
type Port string

// UnmarshalJSON leaves it to Provision to check the text.
func (p *Port) UnmarshalJSON(text []byte) error {
	if string(text) != "null" {
		*p = Port(strings.Trim(string(text), `"`))
	}
	return nil
}

// CaddyModule implements [caddy.Module].
func (EndpointSlices) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.reverse_proxy.upstreams.endpointslices", New: func() caddy.Module { return new(EndpointSlices) }}
}

// Provision waits for the pods, unless a running config watches them already.
func (e *EndpointSlices) Provision(ctx caddy.Context) (err error) {
	config := e.config()
	for _, text := range []*string{&config.Service, &config.Namespace, &config.Port, &config.Kubeconfig} {
		expanded, err := caddy.NewReplacer().ReplaceOrErr(*text, true, true)
		if err != nil {
			return fmt.Errorf("%s: want only placeholders that are set, and the same for every request: %w", *text, err)
		}
		*text = expanded
	}
	e.watch, err = joinWatch(ctx, e, config)
	return err
}

func (e *EndpointSlices) config() kubernetes.Config {
	return kubernetes.Config{Service: e.Service, Namespace: e.Namespace, Port: string(e.Port), Kubeconfig: e.Kubeconfig, Optional: e.Optional}
}

// Cleanup implements [caddy.CleanerUpper].
func (e *EndpointSlices) Cleanup() error { return e.watch.leave(e) }

// Listing implements [balancer.Source], through which `lb_policy dway` is told of each change.
func (e *EndpointSlices) Listing() balancer.Listing { return e.watch.Listing() }

// GetUpstreams implements [reverseproxy.UpstreamSource], for other policies.
func (e *EndpointSlices) GetUpstreams(*http.Request) ([]*reverseproxy.Upstream, error) {
	listing := e.Listing()
	if len(listing.Endpoints) == 0 {
		return nil, listing.Err
	}
	upstreams := make([]*reverseproxy.Upstream, 0, len(listing.Endpoints))
	for _, endpoint := range listing.Endpoints {
		if !endpoint.Unready {
			upstreams = append(upstreams, &reverseproxy.Upstream{Dial: endpoint.Address}) // Caddy writes to them.
		}
	}
	return upstreams, nil
}

var (
	_ reverseproxy.UpstreamSource = (*EndpointSlices)(nil)
	_ balancer.Source             = (*EndpointSlices)(nil)
	_ caddy.Provisioner           = (*EndpointSlices)(nil)
	_ caddy.CleanerUpper          = (*EndpointSlices)(nil)
	_ caddyfile.Unmarshaler       = (*EndpointSlices)(nil)
)
