package balancer

import (
	"cmp"
	"fmt"
	"math"

	"github.com/dwaylb/dway/balancer/internal/budget"
	"github.com/dwaylb/dway/internal/option/invalid"
)

const (
	// DefaultRetriesPerSecond is what a [RetryBudget] allows beside its share, unless configured.
	DefaultRetriesPerSecond = 3
	// ShareOnly is the [RetryBudget.PerSecond] that allows nothing beside the share.
	ShareOnly = -1
)

// RetryBudget bounds a pool's retries, so that they cannot multiply the load during an outage.
// The zero RetryBudget sets no bound.
type RetryBudget struct {
	// Share is the retries that each request earns: above 0, and at most 1. Those that
	// are not used lapse in about five seconds.
	Share float64
	// PerSecond is allowed on top, so that a quiet pool can retry: 0 for
	// [DefaultRetriesPerSecond], or [ShareOnly].
	PerSecond float64
}

func (r RetryBudget) validate() (err error) {
	switch {
	case r == RetryBudget{}:
	case !(r.Share > 0 && r.Share <= 1):
		err = fmt.Errorf("retry_budget is %.12g%%: want above 0%% and up to 100%%", 100*r.Share)
	case r.PerSecond != ShareOnly && !(r.PerSecond >= 0 && r.PerSecond <= math.MaxInt32):
		err = fmt.Errorf("retry_budget allows %v a second: want a number from 0 to %d", r.PerSecond, math.MaxInt32)
	}
	return invalid.Option("retry_budget", err)
}

func (r RetryBudget) terms() budget.Terms {
	return budget.Terms{Share: r.Share, PerSecond: max(cmp.Or(r.PerSecond, DefaultRetriesPerSecond), 0)}
}

// Retry reports whether [Config.RetryBudget] allows another try at a request, and if so takes it
// from the budget. Call it once before each retry, apart from those after an [Unreachable] server,
// which add no load.
func (b *Balancer) Retry() bool {
	plan := b.core.Pool.Plan()
	return plan.RetryTerms.Share == 0 || plan.Retries.Spend(plan.RetryTerms, plan.Now())
}

// RetryStatus counts the calls of [Balancer.Retry] under a budget.
type RetryStatus struct{ Allowed, Denied uint64 }
