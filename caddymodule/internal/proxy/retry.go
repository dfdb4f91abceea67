package proxy

import (
	"fmt"
	"net/http"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/internal/live/exchange"
)

// By the time that Caddy selects for a retry, it has thrown the last try's response away. So dway
// stops a retry earlier, as the last of each set of retry matchers. The client then gets that
// response, or that try's error. Caddy asks no matcher after a failed dial, so those retries are free.

// vetRetries adds that matcher. It loads the handler's own, which leaves none for the handler to load.
func (h *Handler) vetRetries(ctx caddy.Context, balancing *reverseproxy.LoadBalancing) error {
	sets, err := ctx.LoadModule(balancing, "RetryMatchRaw")
	if err == nil {
		err = balancing.RetryMatch.FromInterface(sets)
	}
	if err != nil {
		return fmt.Errorf("loading retry_match: %w", err)
	}
	if len(balancing.RetryMatch) == 0 { // Without matchers, Caddy retries GET requests.
		balancing.RetryMatch = caddyhttp.MatcherSets{{caddyhttp.MatchMethod{http.MethodGet}}}
	}
	for i, set := range balancing.RetryMatch {
		balancing.RetryMatch[i] = append(set, mayRetry{h, balancing})
	}
	return nil
}

// mayRetry matches a request unless the queue has refused it, or the retry budget is spent.
type mayRetry struct {
	handler   *Handler
	balancing *reverseproxy.LoadBalancing
}

// MatchWithError implements [caddyhttp.RequestMatcherWithError].
func (m mayRetry) MatchWithError(r *http.Request) (bool, error) {
	s, ok := caddyhttp.GetVar(r.Context(), selectionVar).(*selection)
	switch {
	case !ok || s.handler != m.handler:
		return true, nil
	case s.refusal != nil:
		return false, nil
	case s.tries.vetted != s.attempt && s.tries.areLeft(m.balancing): // Caddy may ask more than once.
		s.tries.vetted, s.tries.denied = s.attempt, !s.pool.Balancer.Retry()
	}
	return !s.tries.denied, nil
}

// tries follows Caddy's own count of one request's tries.
type tries struct {
	count  int
	start  time.Time         // is kept only where there is a budget
	vetted *exchange.Attempt // the latest that the budget has been asked about
	denied bool
}

// areLeft repeats Caddy's limits. It matches a response before it looks at those, and the budget
// must not pay for a retry that is never made.
func (t *tries) areLeft(limits *reverseproxy.LoadBalancing) bool {
	if limits.TryDuration > 0 && !t.start.IsZero() && time.Since(t.start) >= time.Duration(limits.TryDuration) {
		return false
	}
	return max(t.count, 1) <= limits.Retries || limits.Retries == 0 && limits.TryDuration > 0
}
