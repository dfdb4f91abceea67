package middleware

import (
	"context"
	"net/http"
	"slices"
)

type flowKey struct{}

// WithFlow names the flow of requests with the returned context, such as their tenant. A [Transport] or
// a [Handler] whose Fair goes [github.com/dwaylb/dway/balancer.ByName] takes one name for each such
// level. A client that can choose its name can have more than its share, so take it from what you
// have authenticated.
func WithFlow(ctx context.Context, names ...string) context.Context {
	return context.WithValue(ctx, flowKey{}, slices.Clone(names))
}

func flowNames(r *http.Request) []string {
	names, _ := r.Context().Value(flowKey{}).([]string)
	return names
}
