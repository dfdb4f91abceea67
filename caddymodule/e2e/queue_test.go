package e2e

import (
	"fmt"
	"net/http"
	"testing"
)

const (
	urgent     = "Priority: u=0"
	background = "Priority: u=7"
)

func wantRefusal(t *testing.T, sent *pending, reason string) reply {
	t.Helper()
	got := sent.want(http.StatusServiceUnavailable)
	equal(t, "Retry-After", got.header.Get("Retry-After"), "1")
	contains(t, got.body, reason)
	return got
}

func TestNoUpstreamExceedsItsLimit(t *testing.T) {
	for _, c := range []struct{ target, retries, body string }{
		{"/hold", "lb_try_duration 30s", "ok"},
		{"/hold", "", "ok"},
		{"POST /hold", "lb_try_duration 30s", "ok+body"},
		{"POST /hold", "", "ok+body"},
	} {
		t.Run(c.target+" "+c.retries, func(t *testing.T) {
			f := newFleet(t, 2)
			p := start(t, dway(f, "max_in_flight 1", c.retries))
			var sent []*pending
			for range 10 {
				sent = append(sent, p.send(c.target))
			}
			p.awaitWaiting(8)
			for range 10 {
				f.next().finish()
			}
			for _, s := range sent {
				equal(t, "body", s.want(http.StatusOK).body, c.body)
			}
			for _, b := range f.all {
				equal(t, "most held", b.mostHeld(), 1)
			}
			p.awaitRest()
		})
	}
}

func TestAFreeSlotGoesToTheMostUrgentAndThenTheOldest(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, "priority rfc9218; max_in_flight 1"))
	held := p.occupy(f, 1, "/hold")[0]
	for id, class := range []string{background, background, "X-No: priority", urgent, background, urgent} {
		p.enqueue(fmt.Sprint("/hold?id=", id), class)
	}
	order := ""
	for range 6 {
		held.finish()
		held = f.next()
		order += held.id()
	}
	equal(t, "order", order, "352014")
}

func TestAFullQueueShedsTheNewestOfTheLeastUrgent(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, "priority rfc9218; max_in_flight 1; queue 2"))
	held := p.occupy(f, 1, "/hold")[0]
	older, newer := p.enqueue("/", background), p.enqueue("/", background)
	wantRefusal(t, p.send("/", background), "the queue is full")

	first := p.send("/hold?id=urgent", urgent)
	wantRefusal(t, newer, "the queue is full")
	held.finish()
	held = f.next()
	equal(t, "the next request", held.id(), "urgent")
	held.finish()
	first.want(http.StatusOK)
	older.want(http.StatusOK)
	equal(t, "shed", p.pool().Classes[2].Shed, 2)
}

func TestARefusalIsPromptAndFinal(t *testing.T) {
	// Any retry would wait an hour first, and so fail the test.
	const slowly = "\nlb_try_interval 1h"
	retries := map[string]string{
		"no retries":      "",
		"lb_try_duration": "lb_try_duration 2h" + slowly,
		"lb_retries":      "lb_retries 5" + slowly,
		"lb_retry_match":  "lb_try_duration 2h\nlb_retry_match `{rp.status_code} in [502, 503]`" + slowly,
	}
	for _, policy := range []string{"", "cookie", "header X-User", "query user"} {
		for name, retry := range retries {
			t.Run(policy+" "+name, func(t *testing.T) {
				f := newFleet(t, 1)
				const options, passive = "max_in_flight 1; queue 1 20ms", "fail_duration 1h\nunhealthy_status 503"
				config := dway(f, options, retry, passive)
				if policy != "" {
					config = under(policy, f, options, retry, passive)
				}
				p := start(t, "header +Set-Cookie theme=dark", config)
				held := p.occupy(f, 1, "/hold")[0]
				got := wantRefusal(t, p.send("POST /"), "timed out in the queue")
				equal(t, "cookies", fmt.Sprint(got.header["Set-Cookie"]), "[theme=dark]")
				equal(t, "times queued", p.pool().Classes[0].TimedOut, 1)

				held.finish()
				p.awaitRest()
				p.get("/") // so the refusal was not held against the upstream
				equal(t, "requests received", f.all[0].received.Load(), 2)
			})
		}
	}
}

func TestAQueueOfZeroShedsAtOnce(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, "max_in_flight 2; queue 0", "lb_try_duration 2h", "lb_try_interval 1h"))
	p.occupy(f, 2, "/hold")
	wantRefusal(t, p.send("/"), "the queue is full")
	equal(t, "shed", p.pool().Classes[0].Shed, 1)
}

func TestAClientThatLeavesFreesItsPlace(t *testing.T) {
	// Go's HTTP/1.1 server watches for a client's leaving only once the body is read.
	for target, buffers := range map[string]string{"/": "", "POST /": "request_buffers 1MB"} {
		t.Run(target, func(t *testing.T) {
			f := newFleet(t, 1)
			p := start(t, dway(f, "max_in_flight 1; queue 1", buffers, "lb_try_duration 30s"))
			held := p.occupy(f, 1, "/hold")[0]
			p.enqueue(target).leave()
			p.awaitWaiting(0)
			next := p.enqueue("/")
			held.finish()
			next.want(http.StatusOK)
			equal(t, "requests received", f.all[0].received.Load(), 2)
			equal(t, "refusals", p.pool().Classes[0].Shed+p.pool().Classes[0].TimedOut, 0)
		})
	}
}

func TestNoSlotIdlesWhileARequestWaits(t *testing.T) {
	const limit = "max_in_flight 1"
	t.Run("an upstream joins", func(t *testing.T) {
		f := newFleet(t, 2)
		p := start(t, dway(f.all[0], limit))
		p.occupy(f, 1, "/hold")
		waiter := p.enqueue("POST /")
		p.reload(dway(f, limit))
		equal(t, "upstream", waiter.want(http.StatusOK).backend(), f.all[1].address)
	})
	t.Run("an upstream recovers", func(t *testing.T) {
		f := newFleet(t, 2)
		f.all[1].sick.Store(true)
		p := start(t, dway(f, limit, activeChecks))
		p.awaitHealthy(f.all[1], false)
		p.occupy(f, 1, "/hold")
		waiter := p.enqueue("/")
		f.all[1].sick.Store(false)
		equal(t, "upstream", waiter.want(http.StatusOK).backend(), f.all[1].address)
	})
	for name, makeRoom := range map[string]func(*proxy, *fleet){
		"a reload raises a weight":      func(p *proxy, f *fleet) { p.reload(dway(f, limit+"; weights 2 1")) },
		"a reload raises the limit":     func(p *proxy, f *fleet) { p.reload(dway(f, "max_in_flight 2")) },
		"a reload lifts the limit":      func(p *proxy, f *fleet) { p.reload(dway(f, "")) },
		"the admin API raises a weight": func(p *proxy, f *fleet) { p.steer("default", f.all[0], "weight", `{"weight": 2}`) },
		"the admin API ends a drain":    func(p *proxy, f *fleet) { p.steer("default", f.all[1], "restore", "") },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, 2)
			p := start(t, dway(f, limit))
			p.steer("default", f.all[1], "drain", "")
			p.occupy(f, 1, "/hold")
			waiter := p.enqueue("/")
			makeRoom(p, f)
			waiter.want(http.StatusOK)
		})
	}
}

func TestARetryWaitsForAnUntriedUpstream(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, dway(f, "max_in_flight 1", "lb_retries 1"))
	held := p.occupy(f, 1, "/hold")[0]
	for _, b := range f.all {
		if b != held.backend {
			b.stop()
		}
	}
	retried := p.enqueue("POST /")
	held.finish()
	equal(t, "body", retried.want(http.StatusOK).body, "ok+body")
}
