package balancer

import (
	"math"
	"testing"
	"time"

	"github.com/dwaylb/dway/staleness"
)

func depth(d float64) staleness.Report { return staleness.Report{Depth: d} }

func (r *rig) depthOf(server int) int { return int(math.Round(r.Status().Servers[server].Load.Depth)) }

func TestFrozenGaugesDoNotHerd(t *testing.T) {
	for _, view := range []staleness.View{staleness.Aged, staleness.Raw} {
		r := newRig(t, Config{View: view}, equal(2))
		r.Observe("0", depth(0), r.time)
		r.Observe("1", depth(1), r.time)
		r.within("of 8 at once", r.hold(8)["0"], 4, 5)
	}
}

func TestPollingACachedGaugeAgainCancelsNoneOfOurRequests(t *testing.T) {
	r := newRig(t, Config{}, equal(2))
	counts := map[string]int{}
	for range 20 {
		r.Observe("0", depth(50), r.time)
		r.Observe("1", depth(52), r.time)
		counts[r.pick(Request{}).Address()]++
	}
	r.within("of 20", counts["0"], 10, 12)
}

func TestAGaugeStuckAtZeroDoesNotHideOurRequests(t *testing.T) {
	r := newRig(t, Config{}, equal(2))
	for range 20 {
		r.assign("0", Request{})
		r.pass(time.Second)
		r.Observe("0", depth(0), r.time)
		r.Observe("1", depth(0), r.time)
	}
	r.within("depth", r.depthOf(0), 20, 20)
	r.within("new requests", r.hold(20)["0"], 0, 0)
}

func TestOurOwnRequestsAreSubtractedUnlessLeftOut(t *testing.T) {
	r := newRig(t, Config{}, equal(1))
	r.hold(3)
	r.pick(Request{}).Report(depth(10)) // the ten leave out the request answered
	r.within("on a response", r.depthOf(0), 11, 11)
	r.Observe("0", depth(10), r.time)
	r.within("polled", r.depthOf(0), 10, 10)
	r.Observe("0", staleness.Report{Depth: 2, WaitingOnly: true}, r.time)
	r.within("waiting only", r.depthOf(0), 6, 6)
}

func TestOlderAndInvalidReportsAreIgnored(t *testing.T) {
	r := newRig(t, Config{View: staleness.Raw}, equal(1))
	r.pass(time.Minute)
	r.Observe("0", depth(5), r.time)
	r.Observe("0", depth(9), r.time.Add(-time.Second))
	for _, bad := range []float64{-1, math.NaN(), math.Inf(1), 2e9} {
		r.Observe("0", depth(bad), r.time)
	}
	r.Observe("stranger", depth(1), r.time)
	r.within("depth", r.depthOf(0), 5, 5)
}

func TestAReportAgesFromItsHeader(t *testing.T) {
	r := newRig(t, Config{}, equal(1))
	stream := r.pick(Request{})
	stream.Report(depth(2))
	r.pass(time.Minute)
	stream.End(Success)
	if _, age := r.pick(Request{}).Estimate(); age != time.Minute {
		t.Errorf("age %v", age)
	}
}

func TestViewsWeighReports(t *testing.T) {
	for view, want := range map[staleness.View][2]int{staleness.Aged: {5, 7}, staleness.Raw: {5, 7}, staleness.Local: {10, 10}} {
		r := newRig(t, Config{View: view}, equal(2))
		r.Observe("0", depth(8), r.time)
		r.Observe("1", depth(0), r.time)
		r.within(view.String(), r.hold(20)["0"], want[0], want[1])
	}
}

func TestReportsCountByClass(t *testing.T) {
	r := newRig(t, Config{Classes: 2}, equal(2))
	r.Observe("0", staleness.Report{Depth: 9, Classes: 2, ByClass: [8]float64{0, 9}}, r.time)
	r.Observe("1", staleness.Report{Depth: 3, Classes: 2, ByClass: [8]float64{3, 0}}, r.time)
	if urgent, other := r.pick(Request{}).Address(), r.pick(Request{Class: 1}).Address(); urgent != "0" || other != "1" {
		t.Errorf("class 0 went to %s and class 1 to %s", urgent, other)
	}
}

func TestALoneBalancerSpreadsAgainAfterAWildReport(t *testing.T) {
	r := newRig(t, Config{}, equal(3))
	honest := func(lease *Lease) Outcome {
		lease.Report(depth(0))
		return Success
	}
	r.inTurn(30, time.Millisecond, Request{}, honest)
	wild := r.assign("0", Request{})
	wild.Report(depth(1e6))
	wild.End(Success)
	counts := r.inTurn(900, time.Millisecond, Request{}, honest)
	for _, server := range equal(3) {
		r.within("share", counts[server.Address], 220, 380)
	}
}

func TestTiesGoByLatencyAgainOnceReportsAreStale(t *testing.T) {
	load := traffic{requests: 500, rate: 8 / service.Seconds()}
	for _, reports := range []int{1, 2, 100} {
		for _, gap := range []time.Duration{0, time.Millisecond, time.Hour} {
			r := newRig(t, Config{}, equal(16))
			r.play(load)
			for range reports {
				r.pass(gap)
				lease := r.pick(Request{})
				lease.Report(depth(9))
				lease.End(Abandoned)
			}
			if got := r.Status().Preference; got != 0 {
				t.Errorf("%d reports %v apart: the preference is %v while they are fresh, want 0", reports, gap, got)
			}
			if r.pass(time.Hour); r.Status().Preference == 0 {
				t.Errorf("%d reports %v apart: there is no preference an hour later", reports, gap)
			}
		}
	}
}

func TestReportsThatHaveStoppedLeaveNoDepthBehind(t *testing.T) {
	for _, rounds := range []int{1, 10} {
		r := newRig(t, Config{View: staleness.Raw}, equal(8))
		for range rounds {
			r.pass(time.Second)
			r.Observe("0", depth(9), r.time)
		}
		r.within("depth", r.depthOf(0), 9, 9)
		r.pass(time.Hour)
		r.within("the depths an hour later", r.depthOf(0)+r.depthOf(1), 0, 0)
		r.within("d an hour later", r.Status().Classes[0].Choices, 8, 8)
	}
}

func TestPollsThatHaveStoppedNoLongerLimitTheChoices(t *testing.T) {
	r := newRig(t, Config{View: staleness.Raw}, equal(8))
	r.Observe("0", depth(0), r.time)
	r.within("d with polls", r.Status().Classes[0].Choices, 2, 7)
	r.inTurn(1000, time.Second, Request{}, func(lease *Lease) Outcome {
		lease.Report(depth(0))
		return Success
	})
	r.within("d with reports on responses only", r.Status().Classes[0].Choices, 8, 8)
}
