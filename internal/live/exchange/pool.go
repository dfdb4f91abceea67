// Package exchange carries one HTTP request through a balancer: the class goes
// out, the load report comes in, and the lease ends with the response's body. The
// Caddy policy and the net/http transport are both thin layers on it.
package exchange

import (
	"context"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/prompt"
	"github.com/dwaylb/dway/internal/live/queued"
	"github.com/dwaylb/dway/internal/observe/telemetry"
	"github.com/dwaylb/dway/priority"
)

// Pool is a balancer with what HTTP adds to it. Set Balancer and call
// [Pool.Configure] before use.
type Pool struct {
	Balancer *balancer.Balancer
	Counters telemetry.Counters
	// Prompts reads bodies for their affinity keys, within one bound for the whole pool.
	Prompts prompt.Budget

	settings atomic.Pointer[Settings]
	// serversRank is set once a server has reported by class, and so shown that it
	// acts on the Priority header.
	serversRank atomic.Bool
	aloneInZone atomic.Bool // The source has no server in our zone, and that has been logged.
	recent      recentAttempts
	watch       watch
	background  background
}

// Configure replaces the settings. Attempts under way keep the old ones.
func (p *Pool) Configure(settings Settings) { p.settings.Store(&settings) }

// Source returns the pool as its metrics read it.
func (p *Pool) Source() telemetry.Source {
	settings := p.settings.Load()
	return telemetry.Source{
		Name: settings.Name, ShowNames: settings.ShowNames, Balancer: p.Balancer, Observe: p.Observe, Prompts: &p.Prompts,
		Discovery: settings.Source,
	}
}

// Acquire leases a server for a request as [queued.Acquire] does. If nothing else ends the lease,
// the request's context does. On an error the attempt has only its Decision, without an upstream.
func (p *Pool) Acquire(r *http.Request, body *io.ReadCloser, request balancer.Request, names ...string) (*Attempt, error) {
	p.KeepWatch()
	queued.Describe(p.Balancer, r, &request, names)
	lease, wait, err := queued.Acquire(p.Balancer, r, body, request)
	if settings := p.settings.Load(); wait > 0 {
		settings.Instruments.RecordWait(r.Context(), settings.Name, settings.nearest(request.Class), wait)
	}
	return p.begin(r.Context(), lease, err, request.Class, request.Flow, wait), err
}

// Assign is Acquire for a request that must go to a given server.
func (p *Pool) Assign(ctx context.Context, address string, class priority.Class) (*Attempt, error) {
	p.KeepWatch()
	lease, err := p.Balancer.Assign(address, class)
	if err != nil {
		return nil, err
	}
	return p.begin(ctx, lease, nil, class, balancer.Flow{}, 0), nil
}

func (p *Pool) begin(ctx context.Context, lease balancer.Lease, refusal error, class priority.Class, flow balancer.Flow, wait time.Duration) *Attempt {
	a := &Attempt{pool: p, settings: p.settings.Load(), ctx: ctx, lease: lease}
	a.Decision = telemetry.Decision{Pool: a.settings.Name, Upstream: lease.Address(), Class: a.settings.nearest(class), Wait: wait}
	a.Decision.Flow, a.Decision.ShowNames = flow, a.settings.ShowNames
	a.Decision.Describe(&a.lease, refusal)
	telemetry.Annotate(ctx, &a.Decision)
	switch {
	case a.Decision.Upstream == "":
	case a.settings.WatchLate:
		p.recent.add(a)
	default:
		a.watchContext()
	}
	return a
}
