package e2e

import (
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"
)

const retryOn503 = "lb_retry_match {\nexpression `{rp.status_code} == 503`\n}"

// startResetting returns the address of a server that drops each connection once it has read a request.
func startResetting(t *testing.T, tries *atomic.Int64) string {
	return serveH2C(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		tries.Add(1)
		panic(http.ErrAbortHandler)
	}))
}

func TestABudgetKeepsAnOutageFromMultiplyingTheLoad(t *testing.T) {
	var tries atomic.Int64
	servers := startResetting(t, &tries) + " " + startResetting(t, &tries) + " " + startResetting(t, &tries) + " " + startResetting(t, &tries)
	p := start(t, dway(servers, "", "lb_retries 3"))
	p.send("/").want(http.StatusBadGateway)
	equal(t, "tries without a budget", tries.Swap(0), 4)

	const requests = 600
	p.reload(dway(servers, "retry_budget 10%", "lb_retries 3"))
	began, pace := time.Now(), time.NewTicker(time.Second/200)
	defer pace.Stop()
	for range requests {
		<-pace.C
		p.send("/").want(http.StatusBadGateway)
	}
	// At 200 a second this bound is 1.14 tries for each request. A busy machine takes longer, and so earns more.
	most := requests + requests/10 + 15 + int64(3*time.Since(began).Seconds())
	t.Logf("%.3f tries for each request, over %v", float64(tries.Load())/requests, time.Since(began))
	between(t, "tries", tries.Load(), requests+requests/10, most)
	equal(t, "retries that were counted", int64(p.pool().Retries.Allowed), tries.Load()-requests)
}

func TestWithABudgetNoClientSeesOneDeadServer(t *testing.T) {
	f := newFleet(t, 4)
	f.all[0].stop()
	for budget, dead := range map[string]string{"10%": startResetting(t, new(atomic.Int64)), "0.001% 0": f.all[0].address} {
		t.Run(budget, func(t *testing.T) {
			p := start(t, dway(dead+" "+addresses(f.all[1:]...), "retry_budget "+budget, "lb_retries 3"))
			p.spread(400)
			between(t, "its failures", p.upstream(&backend{address: dead}).Failures, 1, 20)
		})
	}
}

func TestWhenTheBudgetIsSpentTheClientGetsTheServersOwnAnswer(t *testing.T) {
	var tries atomic.Int64
	busy := serveH2C(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		tries.Add(1)
		w.Header().Set("Retry-After", "7")
		w.WriteHeader(http.StatusServiceUnavailable)
		_, _ = io.WriteString(w, "come back later")
	}))
	for name, lines := range map[string][]string{
		"a count":               {"lb_retries 1"},
		"a duration":            {"lb_try_duration 1h", "lb_try_interval 1ms"},
		"passive health checks": {"lb_retries 1", "fail_duration 1s", "max_fails 1000", "unhealthy_status 503"},
	} {
		t.Run(name, func(t *testing.T) {
			tries.Store(0)
			p := start(t, dway(busy, "retry_budget 20% 0", append(lines, retryOn503)...))
			got := p.send("/").want(http.StatusServiceUnavailable)
			equal(t, "the answer", got.body+" "+got.header.Get("Retry-After"), "come back later 7")
			for range 49 {
				p.send("/").want(http.StatusServiceUnavailable)
			}
			retries := p.pool().Retries
			between(t, "retries", retries.Allowed, 1, 10)
			equal(t, "tries, of which the budget pays for no more than are made", tries.Load(), int64(50+retries.Allowed))
		})
	}
}
