package proxy

import (
	"net/http"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/internal/live/refuse"
)

// refusedDial names the stand-in upstream of a refused request. It is never dialled.
const refusedDial = "dway-queue.invalid:0"

// refusal is why a request left the queue without a slot.
//
// A policy can refuse only by selecting nothing, and then Caddy polls it until
// lb_try_duration ends. So it selects a stand-in, for which its transport answers.
type refusal struct {
	cause error
	// The cookie policy would pin the client to the stand-in, so the answer puts the
	// response's cookies back as they were. Other policies may pass no response.
	response http.Header
	cookies  []string

	hidden *http.Response // the answer, while passive health checks must not see its status
	status int
}

func (s *selection) refuse(cause error, w http.ResponseWriter) *reverseproxy.Upstream {
	s.refusal = &refusal{cause: cause}
	if s.handler.transport == nil {
		return nil
	}
	if w != nil {
		s.refusal.response, s.refusal.cookies = w.Header(), w.Header()["Set-Cookie"]
	}
	return &reverseproxy.Upstream{Host: new(reverseproxy.Host), Dial: refusedDial}
}

// answer gives the response to the refused request. hidden says that it must have no status yet.
func (r *refusal) answer(req *http.Request, hidden bool) (*http.Response, error) {
	if delete(r.response, "Set-Cookie"); len(r.cookies) > 0 {
		r.response["Set-Cookie"] = r.cookies
	}
	if refuse.Cause(r.cause) == nil {
		return nil, r.cause // the client has left
	}
	res := refuse.Response(req, r.cause)
	if hidden {
		r.hide(res)
	}
	return res, nil
}
