package middleware

import (
	"context"

	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/live/marks"
	"github.com/dwaylb/dway/internal/observe/poolview"
)

// WithReasons has a [Transport] call tell for each try of a request with the returned context, before
// it is sent. tell gets the server's address, and the word of [github.com/dwaylb/dway/balancer.Lease.Reason].
// For a request that gets no server, it gets "" and the word of [github.com/dwaylb/dway/balancer.ReasonOf].
func WithReasons(ctx context.Context, tell func(address, reason string)) context.Context {
	return marks.WithReasons(ctx, tell)
}

func tellReason(ctx context.Context, attempt *exchange.Attempt) {
	if tell := marks.Reasons(ctx); tell != nil {
		tell(attempt.Decision.Upstream, attempt.Decision.Reason)
	}
}

// Summary says how the pool and each of its servers are doing, and why, as the command dway status
// does. It is for people, and its wording may change.
func (t *Transport) Summary() string { return poolview.Text(poolview.Read(t.pool.Source())) }
