package proxy

import (
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
)

// For each response that matches unhealthy_status, Caddy starts a goroutine that sleeps
// for fail_duration. Refusals come fastest in an overload, and would pile those up. So a
// refusal has no status until the passive health checks have seen it. Caddy's next step
// is to try the retry matchers, and the first of them gives the status back, in time for
// handle_response, the placeholders and the client.

// hideRefusals arranges that, if the handler's passive health checks look at statuses.
// It must follow vetRetries.
func (h *Handler) hideRefusals(ctx caddy.Context, proxy *reverseproxy.Handler) error {
	if checks := proxy.HealthChecks; checks == nil || checks.Passive == nil || len(checks.Passive.UnhealthyStatus) == 0 {
		return nil
	}
	// Caddy tries a set of matchers on a response only if it has an expression about the
	// response. This one is never evaluated, since the matcher before it does not match.
	aboutResponse, err := ctx.LoadModuleByID("http.matchers.expression", json.RawMessage(`"{http.reverse_proxy.status_code} == 0"`))
	if err != nil {
		return fmt.Errorf("keeping refusals from passive health checks: %w", err)
	}
	proxy.LoadBalancing.RetryMatch = append(caddyhttp.MatcherSets{{restoreStatus{}, aboutResponse}}, proxy.LoadBalancing.RetryMatch...)
	h.hidesRefusals = true
	return nil
}

// hide takes a refusal's status away, until restoreStatus runs.
func (r *refusal) hide(res *http.Response) {
	r.hidden, r.status, res.StatusCode = res, res.StatusCode, 0
}

// restoreStatus matches no request.
type restoreStatus struct{}

// MatchWithError implements [caddyhttp.RequestMatcherWithError].
func (restoreStatus) MatchWithError(r *http.Request) (bool, error) {
	if s, ok := caddyhttp.GetVar(r.Context(), selectionVar).(*selection); ok && s.refusal != nil && s.refusal.hidden != nil {
		s.refusal.hidden.StatusCode, s.refusal.hidden = s.refusal.status, nil
		replacer(r).Set("http.reverse_proxy.status_code", s.refusal.status)
	}
	return false, nil
}
