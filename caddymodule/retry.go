package caddymodule

import "github.com/dwaylb/dway/balancer"

// RetryBudget bounds the retries that lb_retries and lb_try_duration make. Those after a
// failed dial are free.
type RetryBudget struct {
	// The percentage of recent requests that may be retried: above 0, and up to 100.
	Percent float64 `json:"percent"`

	// The retries a second that are allowed on top, so that a quiet pool can retry. Default: 3.
	PerSecond *float64 `json:"per_second,omitempty"`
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
