package poll

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/safe"
)

const (
	// maxPolls at once keep up with 1,000 servers that take 10 ms, every 100 ms.
	maxPolls = 128
	// maxSlowPolls are apart from those, for servers whose last poll timed out, so
	// that hung servers hold up only one another.
	maxSlowPolls = 32
	// jitter is the most by which a pause differs from the interval, as a part of it.
	jitter = 0.1
	// quietAfterWarning keeps a server that flaps from filling the log.
	quietAfterWarning = time.Minute
)

type poller struct {
	Config
	selectors    []selector
	balancer     *balancer.Balancer
	prompt, slow *semaphore.Weighted
}

// Run polls the balancer's servers, as they come and go, with a valid config. It
// returns when ctx has ended and the last poll has stopped or been given up.
func Run(ctx context.Context, b *balancer.Balancer, config Config) {
	defer safe.Recover("polling", nil)
	if config.Stopped != nil {
		defer config.Stopped()
	}
	if len(config.Metrics) == 0 {
		config.Metrics = vLLM
	}
	selectors, _ := parseSelectors(config.Metrics) // the config is valid
	p := &poller{Config: config, selectors: selectors, balancer: b, prompt: semaphore.NewWeighted(maxPolls), slow: semaphore.NewWeighted(maxSlowPolls)}
	var followers sync.WaitGroup
	defer followers.Wait()
	ctx, stopAll := context.WithCancel(ctx)
	defer stopAll()
	var followed map[string]context.CancelFunc
	for ctx.Err() == nil {
		servers, changed := b.Watch()
		leaving := followed
		followed = make(map[string]context.CancelFunc, len(servers))
		for _, server := range servers {
			if stop, stays := leaving[server.Address]; stays {
				followed[server.Address] = stop
				delete(leaving, server.Address)
				continue
			}
			ctx, stop := context.WithCancel(ctx)
			followed[server.Address] = stop
			followers.Go(safe.Func("polling", func() { p.follow(ctx, server.Address) }))
		}
		for _, stop := range leaving {
			stop()
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

// follow polls one server, one poll at a time, from a random phase.
func (p *poller) follow(ctx context.Context, address string) {
	timer := time.NewTimer(rand.N(p.Interval))
	defer timer.Stop()
	defer p.balancer.Missed(address, balancer.PollUnusable) // No later poll would end what a miss has shown.
	lane := p.prompt
	var outage outage
	for {
		select {
		case <-timer.C:
		case <-ctx.Done():
			return
		}
		if lane.Acquire(ctx, 1) != nil {
			return
		}
		timer.Reset(time.Duration(float64(p.Interval) * (1 + jitter*(2*rand.Float64()-1))))
		returned, err := p.pollInTime(ctx, address)
		lane.Release(1)
		if lane = p.prompt; errors.Is(err, errTimeout) {
			lane = p.slow
		}
		if ctx.Err() != nil {
			return
		}
		p.tell(address, err, &outage)
		select {
		case <-returned: // so that stuck polls do not pile up
		case <-ctx.Done():
		}
	}
}

// tell passes on a poll that failed, and warns of it if it starts an outage.
func (p *poller) tell(address string, err error, outage *outage) {
	defer safe.Recover("reporting a failed poll", nil)
	if err != nil {
		if p.balancer.Missed(address, miss(err)); p.Rejected != nil {
			p.Rejected(reason(err))
		}
	}
	if outage.isNews(err != nil) && p.Warn != nil {
		p.Warn(address, fmt.Errorf("GET %s for %s: %w", p.Path, strings.Join(p.Metrics, " and "), err))
	}
}

// outage decides which of one server's failed polls to warn of.
type outage struct {
	known      bool
	quietUntil time.Time
}

func (o *outage) isNews(failed bool) bool {
	if o.known = o.known && failed; !failed || o.known || time.Now().Before(o.quietUntil) {
		return false
	}
	o.known, o.quietUntil = true, time.Now().Add(quietAfterWarning)
	return true
}
