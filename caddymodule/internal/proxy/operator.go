package proxy

import (
	"net/http"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp/headers"

	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/live/urgency"
	"github.com/dwaylb/dway/priority"
)

// The pool replaces the urgency in a request's Priority header, since a client may have
// written it. That happens after header_up, so an urgency that the operator gave there
// has to be put back.

// priorityLines returns how many lines of the Priority header a handler's header_up
// writes. They are the header's last. ops may be nil.
func priorityLines(ops *headers.Handler) (lines int) {
	if ops == nil || ops.Request == nil {
		return 0
	}
	for name := range ops.Request.Set {
		if http.CanonicalHeaderKey(name) == "Priority" {
			return 1 // Caddy joins the values, and they replace all others.
		}
	}
	for name, values := range ops.Request.Add {
		if http.CanonicalHeaderKey(name) == "Priority" {
			lines += len(values)
		}
	}
	return lines
}

// keepOperatorsUrgency returns a link that sends req with the urgency that header_up
// has given it, if any.
func (h *Handler) keepOperatorsUrgency(next *exchange.Link, req *http.Request) *exchange.Link {
	// With the greatest number of classes, each urgency is a class.
	const none = priority.MaxClasses
	lines := req.Header["Priority"]
	own := http.Header{"Priority": lines[max(len(lines)-h.priorityLines, 0):]}
	if class := urgency.Class(own, priority.MaxClasses, none); class != none {
		link := *next
		link.Transport = withUrgency{next.Transport, class}
		return &link
	}
	return next
}

type withUrgency struct {
	next    http.RoundTripper
	urgency priority.Class
}

func (t withUrgency) RoundTrip(req *http.Request) (*http.Response, error) {
	urgency.Set(req.Header, t.urgency, priority.MaxClasses)
	return t.next.RoundTrip(req)
}
