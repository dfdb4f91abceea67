package caddymodule

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"slices"
	"sync"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyevents"
)

// generation is the policies of one Caddy config. A reload provisions the next
// generation while this one serves, and may then reject it. So a generation takes
// over running pools only when it is activated: once its config has started, or on
// its first request if that comes sooner.
type generation struct {
	config   *caddyevents.App // identifies the config; nil for a policy that stands alone
	metrics  *metrics
	activate func()

	// These are guarded by generations.mu.
	routes []*route
	closed bool
}

// route is the policies of a generation that share a pool: one, or the copies that
// Caddy makes of it for a site with several listeners.
type route struct {
	name        string
	fingerprint string
	policies    []*Policy
	pool        *pool
}

func (r *route) policy() *Policy { return r.policies[0] }

var generations struct {
	mu       sync.Mutex
	byConfig map[*caddyevents.App]*generation
	active   []*generation // oldest first
}

func newGeneration(config *caddyevents.App) *generation {
	g := &generation{config: config}
	g.activate = sync.OnceFunc(g.takeOver)
	return g
}

// join adds a policy to its config's generation.
func join(ctx caddy.Context, p *Policy) error {
	app, err := ctx.App("events")
	if err != nil {
		return err
	}
	config := app.(*caddyevents.App)
	generations.mu.Lock()
	defer generations.mu.Unlock()
	if p.generation = generations.byConfig[config]; p.generation == nil {
		p.generation = newGeneration(config)
		if generations.byConfig == nil {
			generations.byConfig = map[*caddyevents.App]*generation{}
		}
		generations.byConfig[config] = p.generation
		if err := config.On("started", p.generation); err != nil {
			return err
		}
		if p.generation.metrics, err = newMetrics(ctx.GetMetricsRegistry()); err != nil {
			return err
		}
	}
	return p.generation.add(p)
}

// joinAlone gives a policy that is not part of a reverse_proxy a pool of its own.
func joinAlone(p *Policy) error {
	p.generation = newGeneration(nil)
	return p.generation.add(p)
}

func (g *generation) add(p *Policy) error {
	options, err := json.Marshal(p)
	if err != nil {
		return err
	}
	fingerprint := fmt.Sprint(string(options), p.source.static, p.source.dynamic)
	for _, r := range g.routes {
		if r.fingerprint == fingerprint {
			r.policies = append(r.policies, p)
			return nil
		}
		if p.Name != "" && r.name == p.Name {
			return fmt.Errorf("name %q is that of another pool, with other upstreams or options: give each its own", p.Name)
		}
	}
	g.routes = append(g.routes, &route{name: p.Name, fingerprint: fingerprint, policies: []*Policy{p}})
	return nil
}

// Handle takes Caddy's "started" event.
func (g *generation) Handle(context.Context, caddy.Event) error {
	g.activate()
	return nil
}

func (g *generation) takeOver() {
	generations.mu.Lock()
	defer generations.mu.Unlock()
	g.nameRoutes()
	listed := g.config != nil && !g.closed
	if listed {
		g.inherit(runningRoutes())
		generations.active = append(generations.active, g)
	}
	for _, r := range g.routes {
		if r.pool == nil {
			r.pool = newPool()
		}
		for _, p := range r.policies {
			p.pool = r.pool
		}
		r.pool.adopt(r, listed)
	}
}

func (g *generation) nameRoutes() {
	unnamed := slices.DeleteFunc(slices.Clone(g.routes), func(r *route) bool { return r.name != "" })
	uses := map[string]int{}
	for _, r := range unnamed {
		if r.name = r.policy().source.label; len(unnamed) == 1 || r.name == "" {
			r.name = "default"
		}
	}
	for _, r := range g.routes {
		uses[r.name]++
	}
	for _, r := range unnamed {
		if uses[r.name] > 1 {
			// Not a count, as Caddy provisions its servers in no fixed order.
			r.name += fmt.Sprintf("-%08x", crc32.ChecksumIEEE([]byte(r.fingerprint)))
		}
	}
}

// inherit gives each route the running pool that it continues, if there is one.
// All routes try the surer signs before any tries a weaker one.
func (g *generation) inherit(running []*route) {
	for _, likeness := range []func(next, old *route) int{sameName, sameConfig, commonUpstreams} {
		for _, next := range g.routes {
			best, bestLikeness := -1, 0
			for i, old := range running {
				if next.pool != nil || next.policy().source.dynamic != old.policy().source.dynamic {
					continue
				}
				if l := likeness(next, old); l > bestLikeness {
					best, bestLikeness = i, l
				}
			}
			if best >= 0 {
				next.pool = running[best].pool
				running = slices.Delete(running, best, best+1)
			}
		}
	}
}

func sameName(next, old *route) int {
	return oneIf(next.policy().Name != "" && next.policy().Name == old.policy().Name)
}

func sameConfig(next, old *route) int { return oneIf(next.fingerprint == old.fingerprint) }

func commonUpstreams(next, old *route) int {
	return next.policy().source.overlap(&old.policy().source) + oneIf(next.policy().source.kind != fixed)
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

// close retires the generation. Its requests and waiters run on.
func (g *generation) close() error {
	generations.mu.Lock()
	wasClosed := g.closed
	if !wasClosed {
		g.closed = true
		g.handBack()
	}
	generations.mu.Unlock()
	if wasClosed {
		return nil
	}
	return g.metrics.close() // without the lock, which a scrape under way needs
}

// handBack lets go of the pools that no later generation has taken. If an earlier
// one still runs, then this one was rejected after a request had activated it.
func (g *generation) handBack() {
	delete(generations.byConfig, g.config)
	generations.active = slices.DeleteFunc(generations.active, func(other *generation) bool { return other == g })
	running := runningRoutes()
	for _, r := range g.routes {
		if r.pool == nil || r.pool.route != r {
			continue
		}
		r.pool.stopPolling()
		if i := slices.IndexFunc(running, func(old *route) bool { return old.pool == r.pool }); i >= 0 {
			r.pool.adopt(running[i], true)
		}
	}
}

// runningRoutes returns the routes of the config in force. The caller holds generations.mu.
func runningRoutes() []*route {
	if len(generations.active) == 0 {
		return nil
	}
	return slices.Clone(generations.active[len(generations.active)-1].routes)
}

// currentRoutes is runningRoutes for callers that do not hold the lock.
func currentRoutes() []*route {
	generations.mu.Lock()
	defer generations.mu.Unlock()
	return runningRoutes()
}
