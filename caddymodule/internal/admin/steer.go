package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/caddymodule/internal/proxy"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/share"
)

// maxAdminBody is far above the one small object that a request can carry.
const maxAdminBody = 4 << 10

// steer changes one server of one pool.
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
	stillDrained := action == "restore" && proxy.DrainedEverywhere(address)
	upstream, ok := pool.ViewUpstream(address)
	if !ok || err != nil {
		return apiError(http.StatusNotFound, "pool %q has no upstream %q: GET /dway/pools lists them", pool.Name(), address)
	}
	changed := poolview.Changed{Upstream: upstream}
	if stillDrained {
		changed.Warning = "The address is still drained in every pool. Restore it with dway restore."
	} else if !upstream.TakesRequests() {
		changed.Warning = warnOfOutage(pool)
	}
	return writeJSON(w, changed)
}

// warnOfOutage logs and returns a warning if a change has left any of the pools without a server.
func warnOfOutage(pools ...*proxy.Pool) (warning string) {
	for _, pool := range pools {
		if view := pool.View(); !slices.ContainsFunc(view.Upstreams, poolview.Upstream.Serves) {
			pool.Settings().Logger.Warn("a drain or a weight has left the pool with no upstream that can serve", "pool", view.Name)
			warning += fmt.Sprintf(" Pool %q now has no upstream that can serve, so its requests fail.", view.Name)
		}
	}
	return strings.TrimSpace(warning)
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
