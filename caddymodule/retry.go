package caddymodule

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/option/invalid"
)

// RetryBudget bounds the retries that lb_retries and lb_try_duration make. Those after a
// failed dial are free.
type RetryBudget struct {
	// The percentage of recent requests that may be retried: above 0, and up to 100.
	Percent float64 `json:"percent"`

	// The retries a second that are allowed on top, so that a quiet pool can retry. Default: 3.
	PerSecond *float64 `json:"per_second,omitempty"`
}

// terms returns the budget as a balancer takes it. b may be nil.
func (b *RetryBudget) terms() (terms balancer.RetryBudget, _ error) {
	switch {
	case b == nil:
		return terms, nil
	case b.Percent == 0:
		return terms, invalid.Option("retry_budget", errors.New("retry_budget has no percent: want above 0 and up to 100"))
	case b.PerSecond == nil:
	case *b.PerSecond < 0:
		return terms, invalid.Option("retry_budget", fmt.Errorf("retry_budget allows %v a second: want 0 or more", *b.PerSecond))
	default:
		terms.PerSecond = cmp.Or(*b.PerSecond, balancer.ShareOnly)
	}
	terms.Share = b.Percent / 100
	return terms, nil
}

func retryBudgetOf(terms balancer.RetryBudget) *RetryBudget {
	if terms.Share == 0 {
		return nil
	}
	b := &RetryBudget{Percent: percentOf(terms.Share)}
	if terms.PerSecond != 0 {
		b.PerSecond = new(max(terms.PerSecond, 0))
	}
	return b
}
