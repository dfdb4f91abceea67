package middleware_test

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
)

var (
	errReset   = &net.OpError{Op: "read", Err: syscall.ECONNRESET}
	errRefused = &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED}
)

// retrying returns a transport with 3 retries to the servers a to d, of which the broken ones give an error.
func retrying(t *testing.T, budget balancer.RetryBudget, broken string, err error) (_ *middleware.Transport, tries *atomic.Int64) {
	tries = new(atomic.Int64)
	config := fakePool(nil, "a", "b", "c", "d")
	config.Retries, config.Balancer.RetryBudget = 3, budget
	config.Base = roundTripper(func(r *http.Request) (*http.Response, error) {
		if tries.Add(1); strings.Contains(broken, r.URL.Host) {
			return nil, err
		}
		return status(http.StatusOK), nil
	})
	return newTransport(t, config), tries
}

func TestABudgetBoundsTheTriesOfAnOutage(t *testing.T) {
	tenth := balancer.RetryBudget{Share: 0.1}
	for name, c := range map[string]struct {
		budget      balancer.RetryBudget
		broken      string
		err         error
		least, most float64 // tries for each request
	}{
		"no budget":         {balancer.RetryBudget{}, "abcd", errReset, 4, 4},
		"all reset":         {tenth, "abcd", errReset, 1.1, 1.2},
		"only the share":    {balancer.RetryBudget{Share: 0.1, PerSecond: balancer.ShareOnly}, "abcd", errReset, 1.09, 1.1},
		"refusals are free": {tenth, "abcd", errRefused, 4, 4},
		"one resets":        {tenth, "a", errReset, 1, 1.05},
		"one refuses":       {balancer.RetryBudget{Share: 1e-9, PerSecond: balancer.ShareOnly}, "a", errRefused, 1, 1.05},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const requests = 1000
				transport, tries := retrying(t, c.budget, c.broken, c.err)
				for range requests {
					res, err := transport.RoundTrip(request(t.Context(), "http://pool/"))
					if time.Sleep(5 * time.Millisecond); c.broken == "a" {
						check(t, err)
						text(res)
					} else if !errors.Is(err, c.err) {
						t.Fatalf("got %v, want the last try's error", err)
					}
				}
				each := float64(tries.Load()) / requests
				if t.Log(each); each < c.least || each > c.most {
					t.Errorf("%v tries for each request, want %v to %v", each, c.least, c.most)
				}
				paid := uint64(tries.Load() - requests)
				if c.err == errRefused || c.budget.Share == 0 { //nolint:errorlint // it is that very value
					paid = 0
				}
				if got := transport.Status().Retries.Allowed; got != paid || inFlight(transport) != 0 {
					t.Errorf("the budget has counted %d retries, want %d", got, paid)
				}
			})
		})
	}
}

func TestOnlyWhatIsSafeToRepeatIsRetried(t *testing.T) {
	for name, c := range map[string]struct {
		method, key string
		body        io.Reader
		tries       int64
	}{
		"POST":               {http.MethodPost, "", strings.NewReader("a"), 1},
		"POST with a key":    {http.MethodPost, "k", strings.NewReader("a"), 4},
		"HEAD":               {http.MethodHead, "", nil, 4},
		"a malformed header": {http.MethodGet, "a\nb", nil, 1},
	} {
		transport, tries := retrying(t, balancer.RetryBudget{}, "abcd", errReset)
		req := must(http.NewRequest(c.method, "http://pool/", c.body))
		if c.key != "" {
			req.Header.Set("Idempotency-Key", c.key)
		}
		if _, err := transport.RoundTrip(req); err == nil || tries.Load() != c.tries {
			t.Errorf("%s: got %d tries and %v, want %d", name, tries.Load(), err, c.tries)
		}
	}
}
