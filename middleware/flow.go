package middleware

import (
	"context"

	"github.com/dwaylb/dway/internal/live/marks"
)

// WithFlow names the flow of requests with the returned context, such as their tenant. A [Transport] or
// a [Handler] whose Fair goes [github.com/dwaylb/dway/balancer.ByName] takes one name for each such
// level. A client that can choose its name can have more than its share, so take it from what you
// have authenticated.
func WithFlow(ctx context.Context, names ...string) context.Context {
	return marks.WithFlow(ctx, names)
}
