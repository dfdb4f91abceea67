// Package admin serves the pools on Caddy's admin endpoint, under /dway/.
package admin

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"

	"github.com/dwaylb/dway/caddymodule/internal/proxy"
	"github.com/dwaylb/dway/internal/observe/poolview"
)

// API shows and steers pools on Caddy's admin endpoint:
//
//	GET  /dway/pools
//	GET  /dway/pools/<pool>
//	GET  /dway/pools/<pool>/explain?class=&key=&flow=
//	POST /dway/pools/<pool>/upstreams/<address>/drain
//	POST /dway/pools/<pool>/upstreams/<address>/restore
//	PUT  /dway/pools/<pool>/upstreams/<address>/weight    {"weight": 3}
//	GET  /dway/upstreams/<address>
//	POST /dway/upstreams/<address>/drain?wait=&force=
//	POST /dway/upstreams/<address>/restore
//
// The routes of one pool never wait or refuse. They count only that pool's requests, and cannot undo a
// drain of the address, which also holds in pools that get the address later. A server that DNS has
// left out is not listed, but can be steered for as long as it is remembered.
//
// An error changes nothing. It is a 400 for a wrong body or parameter, a 404 for an unknown path, pool,
// server, flow or action, a 405 for a wrong method, and a 409 for a drain that would leave a pool with
// no server that can serve.
type API struct{}

// CaddyModule implements [caddy.Module].
func (API) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "admin.api.dway", New: func() caddy.Module { return new(API) }}
}

// Provision puts the pools on the admin endpoint's /metrics. That endpoint moves to a
// new config's registry, and stays there, even if the config is then rejected.
func (API) Provision(ctx caddy.Context) error {
	_, err := proxy.InstrumentsIn(ctx.GetMetricsRegistry())
	return err
}

// Routes implements [caddy.AdminRouter].
func (API) Routes() []caddy.AdminRoute {
	return []caddy.AdminRoute{{Pattern: "/dway/", Handler: caddy.AdminHandlerFunc(serveAdmin)}}
}

func serveAdmin(w http.ResponseWriter, r *http.Request) error {
	// Splitting before unescaping lets a name hold a slash, as a Unix socket's does.
	path := strings.Split(strings.Trim(r.URL.EscapedPath(), "/"), "/")[1:]
	for i := range path {
		path[i], _ = url.PathUnescape(path[i]) // EscapedPath is always valid
	}
	switch {
	case len(path) == 1 && path[0] == "pools":
		if err := allow(w, r, http.MethodGet); err != nil {
			return err
		}
		return writeJSON(w, proxy.Views())
	case len(path) >= 2 && len(path) <= 3 && path[0] == "upstreams":
		return serveAddress(w, r, path[1], strings.Join(path[2:], ""))
	case len(path) >= 2 && path[0] == "pools" && (len(path) == 2 || len(path) == 3 && path[2] == "explain"):
		pool, err := findPool(path[1])
		if err == nil {
			err = allow(w, r, http.MethodGet)
		}
		if err != nil {
			return err
		}
		if len(path) == 3 {
			return explain(w, r, pool)
		}
		return writeJSON(w, pool.View())
	case len(path) == 5 && path[0] == "pools" && path[2] == "upstreams":
		pool, err := findPool(path[1])
		if err != nil {
			return err
		}
		return steer(pool, w, r, pool.Address(path[3]), path[4])
	}
	return apiError(http.StatusNotFound, "no such path: want /dway/pools, /dway/pools/POOL, /dway/pools/POOL/explain, "+
		"/dway/pools/POOL/upstreams/ADDRESS/ACTION or /dway/upstreams/ADDRESS/ACTION")
}

func findPool(name string) (*proxy.Pool, error) {
	var names []string
	for _, pool := range proxy.Running() {
		if pool.Name() == name {
			return pool, nil
		}
		names = append(names, pool.Name())
	}
	slices.Sort(names)
	return nil, apiError(http.StatusNotFound, "no pool is named %q: there are %q", name, names)
}

func allow(w http.ResponseWriter, r *http.Request, method string) error {
	if r.Method == method {
		return nil
	}
	w.Header().Set("Allow", method)
	return apiError(http.StatusMethodNotAllowed, "method %s is not allowed here: want %s", r.Method, method)
}

// readQuery refuses a parameter that is unknown, since a misspelt one would change the answer unnoticed.
func readQuery(r *http.Request, known ...string) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, apiError(http.StatusBadRequest, "cannot read the query: %w", err)
	}
	for name := range query {
		if !slices.Contains(known, name) {
			return nil, apiError(http.StatusBadRequest, "unknown parameter %q: this route takes %q", name, known)
		}
	}
	return query, nil
}

func apiError(status int, format string, args ...any) error {
	return caddy.APIError{HTTPStatus: status, Err: fmt.Errorf(format, args...)}
}

func writeJSON[T poolview.List | poolview.Pool | poolview.Changed | poolview.Address | poolview.Explanation](w http.ResponseWriter, value T) error {
	w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(w).Encode(value)
}

var (
	_ caddy.AdminRouter = API{}
	_ caddy.Provisioner = API{}
)
