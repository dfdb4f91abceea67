package admin

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dwaylb/dway/caddymodule/internal/proxy"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/share"
)

const (
	// longestWait bounds how long one call may hold its connection.
	longestWait = time.Hour
	// waitStep is the time between looks at a server that is being drained.
	waitStep = 50 * time.Millisecond
	// fleetAnswers is how long the peers have to confirm a drain, even if the caller does not wait.
	fleetAnswers = 2 * share.Heartbeat
)

// target is a server, wherever the operator's name for it finds one.
type target struct {
	poolview.Address
	pools     []*proxy.Pool // of each member
	addresses []string      // A pod's name has one for each port.
	sticky    bool          // Another policy still routes requests to it.
	confirmed bool          // Every fleet has given its count.
}

// serveAddress shows, drains or restores a server in every pool.
func serveAddress(w http.ResponseWriter, r *http.Request, name, action string) error {
	method, known := map[string]string{"": http.MethodGet, "drain": http.MethodPost, "restore": http.MethodPost}[action]
	if !known {
		return apiError(http.StatusNotFound, "unknown action %q: want drain or restore", action)
	}
	if err := allow(w, r, method); err != nil {
		return err
	}
	t, err := findTarget(name)
	switch {
	case err != nil:
	case action == "drain":
		t, err = drain(r, t, name)
	case action == "restore":
		proxy.RestoreEverywhere(t.addresses)
		t, err = t.onceStored(name)
	}
	if err != nil {
		return err
	}
	return writeJSON(w, t.Address)
}

func drain(r *http.Request, t *target, name string) (*target, error) {
	wait, force, err := readDrainQuery(r)
	if err != nil {
		return nil, err
	}
	began, guarded := time.Now(), !force && !t.Draining
	refuseIfNeeded := func() error {
		if !guarded {
			return nil
		}
		if needy := t.neededBy(); len(needy) > 0 {
			return apiError(http.StatusConflict, "no other upstream can serve in %s, so requests would fail: force the drain to do it anyway", poolNames(needy))
		}
		return nil
	}
	if err := proxy.DrainEverywhere(t.addresses, refuseIfNeeded); err != nil {
		return nil, err
	}
	after, err := t.onceStored(name)
	if err == nil {
		after, err = after.await(r.Context(), name, began.Add(fleetAnswers), func(t *target) bool { return t.confirmed })
	}
	if err != nil {
		return nil, err
	}
	// Another proxy may have drained the other servers at the same moment. Both drains then give way.
	if err := refuseIfNeeded(); err != nil {
		proxy.RestoreEverywhere(t.addresses)
		return nil, err
	}
	warning := warnOfOutage(t.pools...)
	if after, err = after.await(r.Context(), name, began.Add(wait), func(t *target) bool { return t.Empty }); err == nil {
		after.Warning = strings.TrimSpace(warning + " " + after.Warning)
	}
	return after, err
}

// await looks at a drained server again and again, until done, a restore or the deadline.
func (t *target) await(ctx context.Context, name string, deadline time.Time, done func(*target) bool) (_ *target, err error) {
	for t.Draining && !done(t) && time.Now().Before(deadline) {
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-time.After(waitStep):
		}
		if t, err = findTarget(name); err != nil {
			return nil, apiError(http.StatusNotFound, "%q has left every pool meanwhile, so its requests can no longer be counted", name)
		}
	}
	return t, nil
}

func readDrainQuery(r *http.Request) (wait time.Duration, force bool, _ error) {
	query, err := readQuery(r, "wait", "force")
	if err != nil {
		return 0, false, err
	}
	if wait, err = time.ParseDuration(cmp.Or(query.Get("wait"), "0")); err != nil || wait < 0 || wait > longestWait {
		return 0, false, apiError(http.StatusBadRequest, "wait is %q: want a duration of up to an hour, such as 30s", query.Get("wait"))
	}
	if force, err = strconv.ParseBool(cmp.Or(query.Get("force"), strconv.FormatBool(query.Has("force")))); err != nil {
		return 0, false, apiError(http.StatusBadRequest, "force is %q: want true or false", query.Get("force"))
	}
	return wait, force, nil
}

// neededBy returns the pools in which the target, as it was found, is better than all the other servers
// are now. So in an outage any but the last can be drained, to restart it.
func (t *target) neededBy() (names []string) {
	for i, pool := range t.pools {
		asGood := func(u poolview.Upstream) bool {
			return !slices.Contains(t.addresses, u.Address) && worth(u) >= worth(t.Pools[i].Upstream)
		}
		if worth(t.Pools[i].Upstream) > 0 && !slices.ContainsFunc(pool.View().Upstreams, asGood) {
			names = append(names, pool.Name())
		}
	}
	return names
}

// worth is 0 for a server that gets no requests, 1 for one that is likely to fail them, and otherwise 2.
func worth(u poolview.Upstream) int {
	switch {
	case u.Serves():
		return 2
	case u.TakesRequests() && u.Healthy:
		return 1
	}
	return 0
}

// onceStored returns the target as it is after a change.
func (t *target) onceStored(name string) (*target, error) {
	for i, pool := range t.pools {
		awaitStore(pool.Balancer, t.Pools[i].Address)
	}
	return findTarget(name)
}

func findTarget(name string) (*target, error) {
	pools, t := proxy.Running(), &target{confirmed: true}
	slices.SortFunc(pools, func(a, b *proxy.Pool) int { return strings.Compare(a.Name(), b.Name()) })
	for _, pool := range pools {
		if address := pool.Address(name); pool.Balancer.Drains().Knows(address) && !slices.Contains(t.addresses, address) {
			t.addresses = append(t.addresses, address)
		}
	}
	t.Draining = true
	var names []string
	for _, address := range t.addresses {
		ours, peers, caddys := 0, 0, 0
		for _, pool := range pools {
			if !pool.Balancer.Drains().Knows(address) {
				continue
			}
			u, _ := pool.ViewUpstream(address)
			t.pools, t.Pools, names = append(t.pools, pool), append(t.Pools, poolview.Member{Pool: pool.Name(), Upstream: u}), append(names, pool.Name())
			t.Draining, ours, caddys = t.Draining && u.Draining, ours+u.InFlight, max(caddys, pool.CaddysCount(address))
			t.sticky = t.sticky || u.Sticky
			if u.FleetInFlight != nil {
				peers += *u.FleetInFlight - u.InFlight
			} else if pool.Settings().Store != nil {
				t.confirmed = false
			}
			if u.Unstored != "" {
				t.Warning = "The change holds only at this proxy so far, because the store lacks it: " + u.Unstored + "."
			}
		}
		t.InFlight += max(ours, caddys) + peers
	}
	if len(t.Pools) == 0 {
		return nil, apiError(http.StatusNotFound, "no pool has the upstream %q: write it as dway status or GET /dway/pools does", name)
	}
	t.Address.Address, t.Empty = strings.Join(t.addresses, ", "), t.Draining && t.confirmed && t.InFlight == 0 && !t.sticky
	t.Summary = t.describe(poolNames(names))
	return t, nil
}

func (t *target) describe(pools string) string {
	requests := "requests"
	if t.InFlight == 1 {
		requests = "request"
	}
	switch address := t.Address.Address; {
	case t.Empty:
		return fmt.Sprintf("%s is drained in %s, and holds no request.", address, pools)
	case !t.Draining && slices.ContainsFunc(t.Pools, func(m poolview.Member) bool { return m.Draining }):
		return fmt.Sprintf("%s is drained in only some of %s.", address, pools)
	case !t.Draining && !slices.ContainsFunc(t.Pools, func(m poolview.Member) bool { return m.TakesRequests() }):
		return fmt.Sprintf("%s is not drained in %s, but its weight is 0 or it is not ready.", address, pools)
	case !t.Draining:
		return fmt.Sprintf("%s is in service in %s.", address, pools)
	case t.sticky:
		return fmt.Sprintf("%s is draining in %s, but still gets sticky requests, which another policy routes.", address, pools)
	case t.InFlight == 0:
		return fmt.Sprintf("%s is draining in %s, but not every proxy of the fleet has confirmed that.", address, pools)
	default:
		return fmt.Sprintf("%s is draining in %s, and still holds %d %s.", address, pools, t.InFlight, requests)
	}
}

func poolNames(names []string) string {
	if len(names) == 1 {
		return "pool " + names[0]
	}
	return "pools " + strings.Join(names[:len(names)-1], ", ") + " and " + names[len(names)-1]
}
