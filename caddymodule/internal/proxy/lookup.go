package proxy

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/internal/safe"
)

// A request waits lookupPatience for DNS if there are earlier upstreams to use. A lookup that has
// failed is repeated after lookupPause.
const lookupPatience, lookupPause = 500 * time.Millisecond, time.Second

// lookups keeps a pool's upstreams while DNS is down. Caddy's sources would give none, and the
// grace_period of its srv source ends at the first retry. They also hold one lock while they wait
// for DNS, so only one lookup runs at a time, and the requests that come meanwhile do not wait for it.
//
// The last answer lasts through reloads. An answer that the name has no records does empty the pool, and
// a name that has a request's placeholder keeps nothing. The targets of SRV records are names, so new
// connections to them still need DNS.
type lookups struct {
	reverseproxy.UpstreamSource
	handler *Handler
	config  context.Context // ends with the config
	asking  atomic.Bool
	// empty says that the last answer had no records. The pool's old addresses may then be others'.
	empty atomic.Bool
}

type lookup struct {
	found []*reverseproxy.Upstream
	err   error
}

// isAnswer takes it for one that a name has no records.
func (l lookup) isAnswer() bool {
	cause, ok := errors.AsType[*net.DNSError](l.err)
	return l.err == nil || ok && cause.IsNotFound
}

// outlastDNS puts lookups around the handler's source, unless it has static upstreams for that case.
// It loads the source, which leaves none for the handler to load.
func (h *Handler) outlastDNS(ctx caddy.Context, proxy *reverseproxy.Handler) error {
	if h.source.kind != shared || len(proxy.Upstreams) > 0 {
		return nil
	}
	source, err := ctx.LoadModule(proxy, "DynamicUpstreamsRaw")
	if err != nil {
		return fmt.Errorf("loading the source of upstreams: %w", err)
	}
	proxy.DynamicUpstreams = &lookups{UpstreamSource: source.(reverseproxy.UpstreamSource), handler: h, config: ctx}
	return nil
}

// GetUpstreams implements [reverseproxy.UpstreamSource].
func (l *lookups) GetUpstreams(r *http.Request) ([]*reverseproxy.Upstream, error) {
	known := l.handler.seat.State().roster.Load().upstreams
	if len(known) == 0 || l.empty.Load() {
		found, err := l.UpstreamSource.GetUpstreams(r)
		l.empty.Store(len(found) == 0)
		return found, err
	}
	if l.asking.CompareAndSwap(false, true) {
		first := make(chan lookup, 1)
		go safe.Do("a lookup of upstreams", func() { l.ask(first) })
		select {
		case result := <-first:
			if result.isAnswer() {
				return result.found, result.err
			}
		case <-time.After(lookupPatience):
		}
	}
	kept := make([]*reverseproxy.Upstream, len(known))
	for i, upstream := range known {
		kept[i] = &reverseproxy.Upstream{Dial: upstream.Dial} // Caddy writes to those that it is given.
	}
	return kept, nil
}

// ask passes on the result of a lookup, and repeats it until DNS answers or the config ends.
func (l *lookups) ask(first chan<- lookup) {
	r := new(http.Request).WithContext(context.WithValue(l.config, caddy.ReplacerCtxKey, caddy.NewReplacer()))
	result := l.lookUp(r)
	if first <- result; result.isAnswer() || l.config.Err() != nil {
		return
	}
	l.handler.Logger.Warn("cannot look up the upstreams; keeping the last ones until DNS is back", "error", result.err)
	for !result.isAnswer() {
		select {
		case <-l.config.Done():
			return
		case <-time.After(lookupPause):
			result = l.lookUp(r)
		}
	}
	l.handler.Logger.Info("DNS answers again")
}

func (l *lookups) lookUp(r *http.Request) (result lookup) {
	if result.found, result.err = l.UpstreamSource.GetUpstreams(r); result.isAnswer() {
		l.empty.Store(len(result.found) == 0)
		l.asking.Store(false)
	}
	return result
}

// ResetCache implements [reverseproxy.CachingUpstreamSource].
func (l *lookups) ResetCache(r *http.Request) error {
	if caching, ok := l.UpstreamSource.(reverseproxy.CachingUpstreamSource); ok && !l.asking.Load() {
		return caching.ResetCache(r)
	}
	return nil
}
