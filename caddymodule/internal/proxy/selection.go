package proxy

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/live/prompt"
	"github.com/dwaylb/dway/priority"
)

// selectionVar holds a request's selection among Caddy's variables.
const selectionVar = "dway.selection"

// selection is one request's passage through one handler, over all its tries. It is
// the [balancer.Host] that adds Caddy's health checks and counts to a pick.
type selection struct {
	handler *Handler
	pool    *Pool
	request *http.Request // Caddy passes the same one on each try
	class   priority.Class
	tried   []string
	tries   tries

	keyed    bool // key and body have been looked for
	key      balancer.Key
	body     *prompt.Body // nil unless it has been read for the key
	trailers http.Header  // that Caddy fills in as that body ends

	offered reverseproxy.UpstreamPool
	roster  *roster // of offered
	checked int     // the position of the server that the pick looked at last, which is often its choice
	chosen  *offer  // of the latest attempt, if the upstreams depend on the request

	attempt *exchange.Attempt // the latest
	waited  time.Duration     // over all tries
	pending *exchange.Link    // is to send the attempt; nil once it has been sent
	refusal *refusal          // nil unless the queue has refused it
}

// Select chooses an upstream, as a [reverseproxy.Selector] does.
func (h *Handler) Select(upstreams reverseproxy.UpstreamPool, r *http.Request, w http.ResponseWriter) *reverseproxy.Upstream {
	s := h.selectionFor(r)
	if len(upstreams) == 0 && h.source.kind != watched { // This pick fails, and so is counted and has its reason.
		s.attempt, _ = s.pool.Acquire(r, &r.Body, balancer.Request{Class: s.class, Host: nowhere{}})
		return nil
	}
	if s.tries.count++; s.tries.count == 1 && h.Balancer.RetryBudget.Share != 0 {
		s.tries.start = time.Now()
	}
	if s.refusal != nil {
		return s.refuse(s.refusal.cause, w)
	}
	if h.Affinity != "" {
		s.prepareKey()
	}
	offered := s.offer(upstreams)
	if h.source.kind == perRequest {
		defer func() { s.chosen = release(offered, s.upstream()) }()
	}
	if h.source.kind == perRequest && len(s.roster.servers) == 0 {
		// Caddy will find that the address cannot be dialled, and say why.
		if i := slices.IndexFunc(upstreams, func(u *reverseproxy.Upstream) bool { return dialled(u.Dial, replacer(r)) == "" }); i >= 0 {
			s.attempt = nil
			return upstreams[i]
		}
	}
	for roster := s.roster; ; {
		upstream, err := s.acquire()
		switch {
		case err == nil:
			return upstream
		case !errors.Is(err, balancer.ErrNoServer):
			return s.refuse(err, w)
		case h.source.kind == perRequest || !s.pool.changedSince(roster):
			return nil
		case h.source.kind == given:
			s.offer(upstreams) // another request's upstreams have displaced these
			roster = s.roster
		default:
			roster = s.pool.roster.Load()
		}
	}
}

// selectionFor returns the selection of a request that is being tried again, or a new one.
func (h *Handler) selectionFor(r *http.Request) *selection {
	ctx := r.Context()
	vars, _ := ctx.Value(caddyhttp.VarsCtxKey).(map[string]any)
	s, ok := vars[selectionVar].(*selection)
	if !ok {
		s = &selection{handler: h, pool: h.seat.State(), request: r, class: h.Classifier.Class(r)}
		if vars != nil {
			vars[selectionVar] = s
		}
		if repl, ok := ctx.Value(caddy.ReplacerCtxKey).(*caddy.Replacer); ok {
			repl.Map(s.placeholder)
		}
		return s
	}
	if s.attempt != nil {
		// It may have had no round trip, or a response that forward_auth or
		// handle_response leaves open until this proxy, too, has finished.
		s.pending = nil
		s.attempt.Abandon()
	}
	if retry := s.handler == h && s.request == r; !retry {
		*s = selection{handler: h, pool: h.seat.State(), request: r, class: h.Classifier.Class(r)}
	} else if address := s.upstream(); address != "" && !slices.Contains(s.tried, address) {
		s.tried = append(s.tried, address)
	}
	return s
}

// upstream returns the address of the latest attempt, or "".
func (s *selection) upstream() string {
	if s.attempt == nil {
		return ""
	}
	return s.attempt.Decision.Upstream
}

// offer brings the pool up to date with Caddy's upstreams, and notes their roster. The
// caller must release what it returns.
func (s *selection) offer(upstreams reverseproxy.UpstreamPool) []*offer {
	s.offered = upstreams
	switch h := s.handler; h.source.kind {
	case fixed, watched:
		s.roster = s.pool.roster.Load()
	case shared, given:
		s.roster = s.pool.follow(h, upstreams)
	case perRequest:
		repl := replacer(s.request)
		s.roster = newRoster(h, upstreams, func(dial string) string { return dialled(dial, repl) })
		return s.pool.include(s.roster, time.Now())
	}
	return nil
}

// bound reports whether the request may go only to the upstreams that it was offered.
func (s *selection) bound() bool {
	return s.handler.source.kind == perRequest || s.handler.source.kind == given
}

func (s *selection) acquire() (_ *reverseproxy.Upstream, err error) {
	s.attempt, err = s.pool.Acquire(s.request, &s.request.Body, s.balancerRequest(), FillAll(s.handler.FlowNames, s.request)...)
	if wait := s.attempt.Decision.Wait; wait > 0 {
		s.waited += wait
		dropTrailers(s.request)
	}
	if err != nil {
		return nil, err
	}
	upstream, owner := s.find(s.checked, s.upstream())
	if upstream == nil { // it left the pool between the lease and now
		s.attempt.Abandon()
		return nil, balancer.ErrNoServer
	}
	s.pending = owner.link
	return upstream, nil
}

// assign leases an upstream that another policy has chosen, and reports whether the pool has it.
func (s *selection) assign(upstream *reverseproxy.Upstream) bool {
	address := settledAddress(upstream.Dial)
	if h := s.handler; h.source.kind == perRequest {
		upstreams := h.source.static // These are all offered, since their weights go by their places.
		if !slices.Contains(upstreams, upstream) {
			upstreams = reverseproxy.UpstreamPool{upstream}
		}
		offered := s.offer(upstreams)
		address = s.roster.addresses[slices.Index(upstreams, upstream)]
		defer func() { s.chosen = release(offered, address) }()
	}
	attempt, err := s.pool.Assign(s.request.Context(), address, s.class)
	if err == nil {
		s.attempt = attempt
	}
	return err == nil
}

// replacer returns the request's placeholders, or the global ones if it has none.
func replacer(r *http.Request) *caddy.Replacer {
	if repl, ok := r.Context().Value(caddy.ReplacerCtxKey).(*caddy.Replacer); ok {
		return repl
	}
	return caddy.NewReplacer()
}
