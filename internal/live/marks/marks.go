// Package marks keeps a request's class, key and flow in its context, and whom to tell of its picks.
// The adapters for net/http and for gRPC both use it, so one context serves for requests of either kind.
package marks

import (
	"context"
	"slices"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
)

type (
	classKey    struct{}
	affinityKey struct{}
	flowKey     struct{}
	reasonsKey  struct{}
)

// WithClass sets what [Class] returns.
func WithClass(ctx context.Context, class priority.Class) context.Context {
	return context.WithValue(ctx, classKey{}, class)
}

// Class returns the context's class, if it has one.
func Class(ctx context.Context) (priority.Class, bool) {
	class, ok := ctx.Value(classKey{}).(priority.Class)
	return class, ok
}

// WithKey sets what [Key] returns.
func WithKey(ctx context.Context, key string) context.Context {
	return context.WithValue(ctx, affinityKey{}, balancer.KeyOf(key))
}

// Key returns the context's affinity key, or 0.
func Key(ctx context.Context) balancer.Key {
	key, _ := ctx.Value(affinityKey{}).(balancer.Key)
	return key
}

// WithFlow sets what [Flow] returns.
func WithFlow(ctx context.Context, names []string) context.Context {
	return context.WithValue(ctx, flowKey{}, slices.Clone(names))
}

// Flow returns the names of the context's flow, which must not be changed.
func Flow(ctx context.Context) []string {
	names, _ := ctx.Value(flowKey{}).([]string)
	return names
}

// WithReasons sets what [Reasons] returns.
func WithReasons(ctx context.Context, tell func(address, reason string)) context.Context {
	return context.WithValue(ctx, reasonsKey{}, tell)
}

// Reasons returns the function that wants to hear of each pick and refusal, or nil.
func Reasons(ctx context.Context) func(address, reason string) {
	tell, _ := ctx.Value(reasonsKey{}).(func(address, reason string))
	return tell
}
