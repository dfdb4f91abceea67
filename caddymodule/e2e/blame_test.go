package e2e

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

// The middleware's tests run these situations at other sizes and rates, in virtual time.

// failuresIn sends n requests one after another, and counts those that do not get a 200.
func (p *proxy) failuresIn(n int, target string) (failed int) {
	for range n {
		if p.send(target).reply().status != http.StatusOK {
			failed++
		}
	}
	return failed
}

func (p *proxy) wantNoBlame() {
	p.t.Helper()
	p.awaitRest()
	for _, upstream := range p.pool().Upstreams {
		equal(p.t, "failures", upstream.Failures, 0)
		equal(p.t, "penalty", upstream.Penalty, 0)
	}
}

func TestAServerThatNeverAnswersIsAvoided(t *testing.T) {
	f, arrived := newFleet(t, 2), make(chan struct{}, 1)
	hung := serveH2C(t, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		arrived <- struct{}{}
		<-r.Context().Done()
	}))
	p, failed := start(t, dway(f.String()+" "+hung, "")), 0
	for range 400 {
		// Only the hung server's clients leave, so that a busy machine fails no other request.
		sent := p.send("/")
		select {
		case <-sent.done:
		case <-arrived:
			time.AfterFunc(500*time.Millisecond, sent.leave)
			sent.reply()
			failed++
		}
	}
	between(t, "requests that failed, of 400", failed, 1, 19)
}

func TestAServerThatAloneAnswers404IsAvoided(t *testing.T) {
	f := newFleet(t, 3)
	f.all[0].status.Store(http.StatusNotFound)
	between(t, "requests that failed, of 1,000", start(t, dway(f, "")).failuresIn(1000, "/"), 1, 49)
}

func TestErrorsThatEveryServerGivesAlikeTakeNoneOut(t *testing.T) {
	for _, status := range []string{"404", "429"} {
		t.Run(status, func(t *testing.T) {
			f := newFleet(t, 3)
			for _, b := range f.all {
				b.header.Store(&http.Header{"Retry-After": {"60"}})
			}
			p := start(t, dway(f, "latency off")) // so that the shares depend on errors alone
			for range 60 {
				p.failuresIn(2, "/?status="+status)
				p.spread(3)
			}
			counts := p.spread(300)
			for _, b := range f.all {
				between(t, "share, of 300", counts[b.address], 50, 150)
			}
		})
	}
}

func TestAServerThatFailsATenthLosesMostOfItsShare(t *testing.T) {
	var received atomic.Int64
	flaky := serveH2C(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if received.Add(1)%10 == 0 {
			w.WriteHeader(http.StatusInternalServerError)
		}
	}))
	p := start(t, dway(newFleet(t, 2).String()+" "+flaky, ""))
	p.failuresIn(3000, "/")
	before := received.Load()
	p.failuresIn(1000, "/")
	between(t, "its share, of 1,000", received.Load()-before, 0, 99)
}

func TestAFailingServerIsLeftAloneForAsLongAsItAsks(t *testing.T) {
	f := newFleet(t, 3)
	limited := f.all[0]
	limited.status.Store(http.StatusTooManyRequests)
	limited.header.Store(&http.Header{"Retry-After": {"60"}})
	p := start(t, dway(f, ""))
	// Without Retry-After, a failing server is tried again within 5 s.
	const quiet = 6 * time.Second
	began := time.Now()
	for lastTried := began; time.Since(lastTried) < quiet; time.Sleep(5 * time.Millisecond) {
		if p.failuresIn(5, "/") > 0 {
			lastTried = time.Now()
		}
		if lastTried.Sub(began) > patience {
			t.Fatalf("it was never left alone for %v", quiet)
		}
	}
	equal(t, "it was tried at first", limited.received.Load() > 0, true)
}

func TestAStickyClientsErrorsDoNotCostItsServerItsShare(t *testing.T) {
	f := newFleet(t, 4)
	p := start(t, under("header X-User", f, "latency off"))
	sticky, share := p.get("/", "X-User: a").backend(), 0
	for range 20 {
		for range 5 {
			p.send("/?status=429", "X-User: a").want(http.StatusTooManyRequests)
			p.send("/?status=500", "X-User: a").want(http.StatusInternalServerError)
		}
		share += p.spread(20)[sticky]
	}
	between(t, "its share of the others' 400", share, 55, 145)
}

func TestBadRequestsDoNotMakeAGoodOneWaitBesideAnIdleServer(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, dway(f, "max_in_flight 1; queue 10 2s")) // a wait for a penalty to end would time out
	p.occupy(f, 1, "/hold")
	for range 7 {
		p.send("/?status=429").want(http.StatusTooManyRequests)
	}
	p.get("/")
}

func TestRequestsThatFailBeforeAnyDialAreNotCounted(t *testing.T) {
	t.Run("a newline in a header", func(t *testing.T) {
		p := start(t, dway(newFleet(t, 2), "", "header_up X-Note {query.note}"))
		equal(t, "requests that failed", p.failuresIn(10, "/?note=a%0Ab"), 10)
		p.wantNoBlame()
	})
	t.Run("a null byte through FastCGI", func(t *testing.T) {
		p := start(t, dway(caddyharness.FreeAddress(t), "", "transport fastcgi"))
		equal(t, "requests that failed", p.failuresIn(10, "/a%00b"), 10)
		p.wantNoBlame()
		p.send("/a").want(http.StatusBadGateway)
		equal(t, "failures after a refused connection", p.pool().Upstreams[0].Failures, 1)
	})
}

func TestAClientThatSpentItsPatienceInTheQueueIsNotCounted(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, "max_in_flight 1"))
	held := p.occupy(f, 1, "/hold")[0]
	queued := p.enqueue("/hold")
	time.Sleep(time.Second) // the queue has the client for far longer than the server will
	held.finish()
	f.next()
	queued.leave()
	p.wantNoBlame()
}
