package middleware

import (
	"net/http"
	"slices"
	"time"

	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/live/poll"
)

// Poll reads servers' depths from their Prometheus pages.
type Poll struct {
	// Path is the page's path, such as /metrics.
	Path string
	// Interval is the time between polls of one server: 10 ms or more.
	Interval time.Duration
	// Metrics are the gauges that add up to the depth, each summed over its series.
	// Labels select among them as in PromQL: name{label="value"}.
	// Empty means vLLM's running and waiting requests.
	Metrics []string
	// HTTPS polls over TLS.
	HTTPS bool
	// Port, if not 0, is the page's port on each server, in place of the server's own.
	Port int
	// Header is sent with each poll, for example to carry an API key. It is never logged.
	Header http.Header
	// Base sends the polls. Nil means the transport's own Base, or if that is an
	// [http.Transport] with a limit on connections, a copy without the limit.
	Base http.RoundTripper
}

func (p *Poll) access() poll.Access { return poll.Access{Port: p.Port, Header: p.Header.Clone()} }

// transport returns what sends the polls, and a function that closes any connections of their own.
func (p *Poll) transport(base http.RoundTripper) (_ http.RoundTripper, closeIdle func()) {
	if p.Base != nil {
		return p.Base, nil
	}
	if shared, ok := base.(*http.Transport); ok {
		if own := poll.Apart(shared); own != nil {
			return own, own.CloseIdleConnections
		}
	}
	return base, nil
}

// polling returns what to poll through base, or nil.
func (c *TransportConfig) polling(base http.RoundTripper) *poll.Config {
	if c.Poll == nil {
		return nil
	}
	scheme := "http"
	if c.Poll.HTTPS {
		scheme = "https"
	}
	access := c.Poll.access()
	transport, closeIdle := c.Poll.transport(base)
	return &poll.Config{
		Path: c.Poll.Path, Interval: c.Poll.Interval, Metrics: slices.Clone(c.Poll.Metrics),
		WaitingOnly: exchange.WaitingOnly(c.WaitingOnly, c.Poll.Metrics),
		Fetch:       access.Fetcher(scheme, transport), Stopped: closeIdle, Warn: poll.LogFailure,
	}
}
