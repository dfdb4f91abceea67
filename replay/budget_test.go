package replay_test

import (
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/replay"
)

// A server spends its time on requests that are about to time out, and each that does comes again.
// The retries keep the pool overloaded long after the burst that began it.
func TestARetryBudgetEndsARetryStorm(t *testing.T) {
	for seed := range uint64(5) {
		afterBurst := func(budget balancer.RetryBudget) replay.Result {
			config := poisson(t, pool(8, replay.Server{Workers: 2}), replay.Synthetic{
				Seed: seed, Load: 0.7, Requests: 35_000,
				Bursts: []replay.Burst{{Period: replay.Period{Start: 5 * time.Second, End: 7 * time.Second}, Load: 2}},
			})
			config.Timeout, config.Retries, config.Options.RetryBudget = 300*ms, 3, budget
			return run(t, config)
		}
		without, with := afterBurst(balancer.RetryBudget{}), afterBurst(balancer.RetryBudget{Share: 0.1})
		t.Logf("seed %d loses %d requests without a budget, and %d with one, which recovers in %v", seed, without.Lost(), with.Lost(), with.Bursts[0].Time)
		if without.Bursts[0].Recovered || !with.Bursts[0].Recovered || with.Bursts[0].Time > 5*time.Second || 4*with.Lost() > without.Lost() {
			t.Errorf("got %+v without a budget, and %+v with one", without.Bursts, with.Bursts)
		}
	}
}
