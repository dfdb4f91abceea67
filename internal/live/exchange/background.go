package exchange

import (
	"context"
	"sync"

	"github.com/dwaylb/dway/internal/live/poll"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/internal/safe"
)

// background is the work that a pool does apart from requests.
type background struct {
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// Start begins the background work that the current settings ask for, in place of any
// that is running. Calls to Start and Stop must not overlap.
func (p *Pool) Start() {
	p.Stop()
	ctx, cancel := context.WithCancel(context.Background())
	p.background.cancel = cancel
	settings := p.settings.Load()
	if settings.Store != nil {
		p.background.running.Go(safe.Func("sharing counts", func() { settings.Store.Share(ctx, settings.Name, p.Balancer) }))
	}
	if settings.Source != nil {
		p.background.running.Go(safe.Func("following the servers", func() { p.followSource(ctx) }))
	}
	if option.FindsLimit(p.Balancer.Config()) {
		p.background.running.Go(safe.Func("logging limits", func() { logLimits(ctx, settings, p.Balancer) }))
	}
	if settings.Poll != nil {
		config := *settings.Poll
		config.Rejected = p.Counters.RejectReport
		p.background.running.Go(func() { poll.Run(ctx, p.Balancer, config) })
	}
}

// Stop ends the background work, if there is any, and waits for it. Requests run on.
func (p *Pool) Stop() {
	if p.background.cancel != nil {
		p.background.cancel()
		p.background.running.Wait()
	}
}
