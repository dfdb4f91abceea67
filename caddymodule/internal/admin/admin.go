// Package admin serves the pools on Caddy's admin endpoint, under /dway/.
package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/caddymodule/internal/proxy"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/share"
)

// maxAdminBody is far above the one small object that a request can carry.
const maxAdminBody = 4 << 10

// API shows and steers pools on Caddy's admin endpoint:
//
//	GET  /dway/pools
//	GET  /dway/pools/<pool>
//	POST /dway/pools/<pool>/upstreams/<address>/drain
//	POST /dway/pools/<pool>/upstreams/<address>/restore
//	PUT  /dway/pools/<pool>/upstreams/<address>/weight    {"weight": 3}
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
	case len(path) == 2 && path[0] == "pools":
		pool, err := findPool(path[1])
		if err == nil {
			err = allow(w, r, http.MethodGet)
		}
		if err != nil {
			return err
		}
		return writeJSON(w, pool.View())
	case len(path) == 5 && path[0] == "pools" && path[2] == "upstreams":
		pool, err := findPool(path[1])
		if err != nil {
			return err
		}
		return steer(pool, w, r, pool.Address(path[3]), path[4])
	}
	return apiError(http.StatusNotFound, "no such path: want /dway/pools, /dway/pools/POOL or /dway/pools/POOL/upstreams/ADDRESS/ACTION")
}

func steer(pool *proxy.Pool, w http.ResponseWriter, req *http.Request, address, action string) (err error) {
	switch action {
	case "drain", "restore":
		if err := allow(w, req, http.MethodPost); err != nil {
			return err
		}
		err = pool.Balancer.SetDraining(address, action == "drain")
	case "weight":
		if err := allow(w, req, http.MethodPut); err != nil {
			return err
		}
		var weight int
		if weight, err = readWeight(http.MaxBytesReader(w, req.Body, maxAdminBody)); err == nil {
			err = pool.Balancer.SetWeight(address, weight)
		}
	default:
		return apiError(http.StatusNotFound, "unknown action %q: want drain, restore or weight", action)
	}
	if err != nil && !errors.Is(err, balancer.ErrUnknownServer) {
		return apiError(http.StatusBadRequest, "%w", err)
	}
	awaitStore(pool.Balancer, address)
	if upstream, ok := pool.ViewUpstream(address); ok && err == nil {
		return writeJSON(w, upstream)
	}
	return apiError(http.StatusNotFound, "pool %q has no upstream %q: GET /dway/pools lists them", pool.Name(), address)
}

// awaitStore gives a fleet's store the time to take a change or refuse it, so that the answer can say which.
func awaitStore(b *balancer.Balancer, address string) {
	for start := time.Now(); time.Since(start) < share.Heartbeat; time.Sleep(5 * time.Millisecond) {
		if fleet := b.Status().Fleet; fleet == nil || fleet.Error != "" || !slices.Contains(fleet.Unstored, address) {
			return
		}
	}
}

func readWeight(body io.Reader) (int, error) {
	var change struct {
		Weight *int `json:"weight"`
	}
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&change)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		err = fmt.Errorf("got a JSON %s", wrong.Value) // its own text names Go's types
	} else if err == nil {
		if _, rest := decoder.Token(); change.Weight == nil || !errors.Is(rest, io.EOF) {
			err = errors.New("it does not give exactly one weight")
		}
	}
	if err != nil {
		return 0, fmt.Errorf(`want a body such as {"weight": 3}, with a whole number: %w`, err)
	}
	return *change.Weight, nil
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

func apiError(status int, format string, args ...any) error {
	return caddy.APIError{HTTPStatus: status, Err: fmt.Errorf(format, args...)}
}

func writeJSON[T poolview.List | poolview.Pool | poolview.Upstream](w http.ResponseWriter, value T) error {
	w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(w).Encode(value)
}

var (
	_ caddy.AdminRouter = API{}
	_ caddy.Provisioner = API{}
)
