package balancer

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/staleness"
)

// Observe takes a report that a poll of a server has just returned, and that was
// current at the given time. It is ignored if it is invalid, if the server is not
// in the pool, or if a newer one has arrived.
func (b *Balancer) Observe(address string, report staleness.Report, at time.Time) {
	b.Missed(address, PollUnusable) // This ends what an earlier miss has shown.
	plan := b.core.Pool.Plan()
	peers.Record(plan, address, &report, min(plan.Offset(at), plan.Now()), nil)
}

// PollMiss is why a poll has given no report.
type PollMiss uint8

const (
	// PollUnusable says nothing of the server, as when its page is not found.
	PollUnusable PollMiss = iota
	// PollOverdue is for a page that takes too long. The server may be too busy to answer, so for up to
	// a minute its depth does not fall below its latest report.
	PollOverdue
	// PollRefused is for a failed connection or a 5xx. Only the page may be broken, so the server keeps
	// its share. But one failed request is then enough to avoid it for a while.
	PollRefused
)

// Missed notes that a poll of a server has given no report. That holds until the next call of
// Missed or [Balancer.Observe] for the server.
func (b *Balancer) Missed(address string, why PollMiss) {
	if m := b.core.Pool.Plan().ByAddress[address]; m != nil {
		if refused := why == PollRefused; m.RefusesPolls.Load() != refused {
			m.RefusesPolls.Store(refused)
		}
		m.Tier.Estimator.SetOverdue(&m.Reported, why == PollOverdue)
	}
}
