package balancer

import (
	"math"
	"testing"
	"time"
)

func TestTheRetryBudgetFollowsRecentRequests(t *testing.T) {
	r := newRig(t, Config{RetryBudget: RetryBudget{Share: 0.1}}, equal(2))
	spend := func() (retries int) {
		for r.Retry() {
			retries++
			r.assign("0", Request{}).End(Failure) // A sticky retry must earn nothing either.
		}
		return retries
	}
	r.within("at the start", spend(), 15, 15)
	r.pass(1100 * time.Millisecond)
	r.within("a quiet second later", spend(), 3, 3)
	r.inTurn(12000, 5*time.Millisecond, Request{}, nil)
	r.within("after a minute at 200 a second", spend(), 110, 115)
	r.inTurn(1000, 0, Request{}, nil)
	r.pass(time.Hour)
	r.within("an hour after a burst", spend(), 14, 15)
	r.inTurn(1000, 0, Request{}, nil)
	r.must(r.Configure(r.Config(), equal(3)))
	r.within("in a burst, across a reload", spend(), 99, 101)
	r.within("denied", int(r.Status().Retries.Denied), 5, 5)
}

func TestASmallBudgetStillAllowsARetry(t *testing.T) {
	for _, perSecond := range []float64{ShareOnly, 0.01} {
		r := newRig(t, Config{RetryBudget: RetryBudget{Share: 0.1, PerSecond: perSecond}}, equal(2))
		if r.inTurn(12, time.Minute, Request{}, nil); !r.Retry() || r.Retry() {
			t.Errorf("with %v a second, got %+v", perSecond, r.Status().Retries)
		}
	}
}

func TestAWrongRetryBudgetIsRefused(t *testing.T) {
	for _, budget := range []RetryBudget{{Share: 1.5}, {Share: -1}, {Share: math.NaN()}, {PerSecond: 3}, {Share: 1, PerSecond: -2}, {Share: 1, PerSecond: math.Inf(1)}} {
		if (Config{RetryBudget: budget}).Validate() == nil {
			t.Errorf("%+v was accepted", budget)
		}
	}
}
