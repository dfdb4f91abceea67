package exchange

import (
	"context"
	"sync"

	"github.com/dwaylb/dway/internal/live/poll"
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
	p.watch.stopped.Store(false)
	p.KeepWatch() // Requests may be under way, from before a reload.
	if settings.Store != nil {
		p.background.running.Go(safe.Func("sharing counts", func() { settings.Store.Share(ctx, settings.Name, p.Balancer) }))
		p.background.running.Go(func() { p.watchOrders(ctx) })
	}
	if settings.Source != nil {
		p.background.running.Go(safe.Func("following the servers", func() { p.followSource(ctx) }))
	}
	if settings.Poll != nil {
		config := *settings.Poll
		config.Rejected = p.Counters.RejectReport
		p.background.running.Go(func() { poll.Run(ctx, p.Balancer, config) })
	}
}

// Stop ends the background work, if there is any, and waits for it. Requests run on.
func (p *Pool) Stop() {
	if p.watch.stopped.Store(true); p.background.cancel != nil {
		p.background.cancel()
		p.background.running.Wait()
	}
}
