// Package poll reads servers' depths from their Prometheus pages, for a balancer.
//
// Each server has one poll under way at a time, whether or not the pool has traffic. A server may be too
// busy to answer, so once a poll has taken a whole interval, its depth does not fall below its last
// report, for up to a minute. A poll that gets no connection or a 5xx costs a server nothing by itself,
// but one failed request is then enough to avoid it.
package poll

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// minInterval keeps a slip of the unit from turning polls into a flood.
const minInterval = 10 * time.Millisecond

// vLLM is what to sum where no metric is named.
var vLLM = []string{"vllm:num_requests_running", "vllm:num_requests_waiting"}

// Config says what to poll and how.
type Config struct {
	// Path is the page's path on each server, with a query if it needs one.
	Path string
	// Interval is the mean time between two polls of a server: 10 ms or more.
	Interval time.Duration
	// Metrics are summed over their series, which a selector can narrow as in PromQL:
	// name{label="value"}. Empty means vLLM's running and waiting requests. If every
	// series has a label class, from 0 to 7, the report is split by it.
	Metrics []string
	// WaitingOnly says that the sum leaves out requests in service.
	WaitingOnly bool
	// Fetch makes one GET, follows no redirect, and gives up when ctx ends.
	Fetch func(ctx context.Context, address, path string) (*http.Response, error)
	// Stopped, if not nil, is called when polling ends, to close what Fetch keeps open.
	Stopped func()
	// Rejected, if not nil, is told of each poll that gave no report. The reason is
	// "unreachable", "timeout", "bad_status" or one of package orca's.
	Rejected func(reason string)
	// Warn, if not nil, is told why a server's polls fail: once for each outage, and
	// at most once a minute for each server.
	Warn func(address string, cause error)
}

// LogFailure is a [Config.Warn] that writes to the default logger.
func LogFailure(address string, cause error) {
	slog.Warn("dway: cannot poll a server's load", "server", address, "error", cause)
}

// Validate returns what is wrong with the path, interval or metrics, if anything.
func (c Config) Validate() error {
	if _, err := url.ParseRequestURI(c.Path); err != nil || !strings.HasPrefix(c.Path, "/") ||
		strings.HasPrefix(c.Path, "//") || strings.ContainsAny(c.Path, " #") {
		return fmt.Errorf("poll path is %q: want a path on each server, such as /metrics", c.Path)
	}
	if c.Interval < minInterval {
		return fmt.Errorf("poll interval is %v: want %v or more", c.Interval, minInterval)
	}
	for i, name := range c.Metrics {
		if slices.Contains(c.Metrics[:i], name) {
			return fmt.Errorf("poll metric %q is listed twice: want each name once", name)
		}
	}
	_, err := parseSelectors(c.Metrics)
	return err
}
