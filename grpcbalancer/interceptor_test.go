package grpcbalancer_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/grpcbalancer"
	"github.com/dwaylb/dway/priority"
)

func TestOptionsThatNeedAnInterceptorAreRefusedWithoutOne(t *testing.T) {
	for option, value := range map[string]string{"max_in_flight": "4", "auto_limit": "true", "fair": "{}", "retry_budget": `{"percent": 10}`} {
		inBubble(t, 1, func(r *rig) {
			r.connect(serviceConfig(fmt.Sprintf("%q: %s", option, value)))
			_, unaryErr := r.invoke(r.Context(), unary, 0, grpc.WaitForReady(true))
			_, streamErr := r.openStream(r.Context())
			for _, err := range []error{unaryErr, streamErr} {
				if status.Code(err) != codes.Internal || !strings.Contains(err.Error(), option+" needs interceptors") {
					r.Errorf("error is %v", err)
				}
			}
		})
	}
}

func TestTheInterceptorsDoNothingUnderAnotherPolicy(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(`"max_in_flight": 1`), interceptors...)
		r.call(r.Context(), 0)
		results := []<-chan error{r.background(r.Context(), time.Second), r.background(r.Context(), time.Second)}
		r.update(endpointsOf(r.servers...), `{"loadBalancingConfig": [{"round_robin": {}}]}`)
		synctest.Wait()
		if results = append(results, r.background(r.Context(), time.Second)); r.servers[0].held.Load() != 3 {
			r.Errorf("the server holds %d calls, want the waiter's too", r.servers[0].held.Load())
		}
		for _, result := range results {
			if err := <-result; err != nil {
				r.Error(err)
			}
		}
	})
}

func TestAContextFromAnotherChannelIsNoInterceptor(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		other := *r
		r.connect(serviceConfig(""), interceptors...)
		other.connect(serviceConfig(`"max_in_flight": 1`))
		if _, err := other.invoke(r.stream(r.Context()).Context(), unary, 0); status.Code(err) != codes.Internal {
			r.Errorf("error is %v", err)
		}
	})
}

func TestTheLimitHoldsFromAChannelsFirstCalls(t *testing.T) {
	inBubble(t, 2, func(r *rig) {
		r.open(serviceConfig(`"max_in_flight": 3`), interceptors...)
		start := time.Now()
		var calls sync.WaitGroup
		for range 120 {
			calls.Go(func() { r.call(r.Context(), time.Second) })
		}
		calls.Wait()
		if took := time.Since(start); took != 20*time.Second || r.servers[0].peak.Load() != 3 || r.servers[1].peak.Load() != 3 {
			r.Errorf("the calls took %v, with %d and %d at once", took, r.servers[0].peak.Load(), r.servers[1].peak.Load())
		}
		if latency := r.status().Servers[0].Latency; latency.Round(time.Millisecond) != time.Second {
			r.Errorf("the server's latency is %v, which should leave out the wait", latency)
		}
	})
}

// order makes calls wait behind one that holds the only slot, and returns their names as the server gets them.
func (r *rig) order(calls ...context.Context) string {
	var mu sync.Mutex
	var names []string
	results := []<-chan error{r.background(r.Context(), time.Second)}
	r.servers[0].do(func(s grpc.ServerStream) error {
		mu.Lock()
		defer mu.Unlock()
		names = append(names, metadata.ValueFromIncomingContext(s.Context(), "name")...)
		return nil
	})
	for _, ctx := range calls {
		results = append(results, r.background(ctx, time.Second))
	}
	for _, result := range results {
		if err := <-result; err != nil {
			r.Error(err)
		}
	}
	return strings.Join(names, " ")
}

func TestUrgentCallsGoFirst(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(`"max_in_flight": 1, "priority": "{http.request.header.X-Class}"`), interceptors...)
		ctx := r.Context()
		if got := r.order(
			grpcbalancer.WithClass(with(ctx, "name", "beyond"), 7), with(ctx, "name", "batch", "x-class", "2"), with(ctx, "name", "default"),
			with(ctx, "name", "urgent", "x-class", "0"), grpcbalancer.WithClass(with(ctx, "name", "overridden", "x-class", "2"), 0),
		); got != "urgent overridden default beyond batch" {
			r.Errorf("order is %s", got)
		}
	})
}

func TestFairLetsAQuietTenantPastALoudOne(t *testing.T) {
	for by, tenant := range map[string]func(context.Context, string) context.Context{
		"{header.x-tenant}": func(ctx context.Context, name string) context.Context { return with(ctx, "x-tenant", name) },
		"context":           func(ctx context.Context, name string) context.Context { return grpcbalancer.WithFlow(ctx, name) },
	} {
		inBubble(t, 1, func(r *rig) {
			r.connect(serviceConfig(`"max_in_flight": 1, "fair": {"by": ["`+by+`"]}`), interceptors...)
			loud, quiet := tenant(with(r.Context(), "name", "loud"), "loud"), tenant(with(r.Context(), "name", "quiet"), "quiet")
			for range 4 { // A new name is no flow of its own.
				r.call(quiet, time.Second)
				r.call(loud, time.Second)
			}
			if got := r.order(loud, loud, loud, quiet); got != "quiet loud loud loud" {
				r.Errorf("by %s, the order is %s", by, got)
			}
		})
	}
}

func TestFairKeepsASlowMethodFromDelayingAQuickOne(t *testing.T) {
	inBubble(t, 2, func(r *rig) {
		r.connect(serviceConfig(`"max_in_flight": 4, "fair": {}`), interceptors...)
		var exports sync.WaitGroup
		for range 20 {
			exports.Go(func() {
				for range 20 {
					if _, err := r.invoke(r.Context(), "/test.Service/Export", 2*time.Second); err != nil {
						r.Error(err)
					}
				}
			})
		}
		var slowest time.Duration
		for i := range 300 {
			time.Sleep(100 * time.Millisecond)
			start := time.Now()
			if r.call(r.Context(), 5*time.Millisecond); i >= 50 {
				slowest = max(slowest, time.Since(start))
			}
		}
		if exports.Wait(); slowest > 50*time.Millisecond {
			r.Errorf("a quick call took %v", slowest)
		}
	})
}

func TestAnAutomaticLimitIsFoundInOverloadAndAllowsForStreams(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		workers := make(chan struct{}, 4)
		r.servers[0].do(func(grpc.ServerStream) error {
			workers <- struct{}{}
			time.Sleep(20 * time.Millisecond)
			<-workers
			return nil
		})
		r.connect(serviceConfig(`"auto_limit": true, "queue": {"timeout": "1s"}`), interceptors...)
		var calls sync.WaitGroup
		for range 6000 {
			calls.Go(func() { _, _ = r.invoke(r.Context(), unary, 0) })
			time.Sleep(time.Second / 300)
		}
		if limit := r.status().Servers[0].Limit; limit < 4 || limit > 16 {
			r.Errorf("the limit for 4 workers is %d", limit)
		}
		calls.Wait()
		r.servers[0].fail(nil)
		for range 30 {
			r.stream(r.Context())
		}
		start := time.Now()
		if r.call(r.Context(), 0); time.Since(start) > 0 {
			r.Errorf("behind silent streams, a call took %v", time.Since(start))
		}
	})
}

func TestAWaitLastsThroughReconnections(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.servers[0].restartWithAge(r.T, 200*time.Millisecond)
		r.connect(serviceConfig(`"max_in_flight": 1, "queue": {"timeout": "1s"}`), interceptors...)
		r.stream(r.Context())
		start := time.Now()
		if _, err := r.invoke(within(r.T, time.Minute), unary, 0); !errors.Is(err, priority.ErrTimeout) || time.Since(start) > 1010*time.Millisecond {
			r.Errorf("after %v the error is %v", time.Since(start), err)
		}
	})
}

func TestRefusalsHaveAStatusAndACause(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(`"max_in_flight": 1, "queue": {"length": 1, "timeout": "2s"}`, retryPolicy("UNAVAILABLE")), interceptors...)
		r.background(r.Context(), time.Hour)
		waiter := r.background(r.Context(), 0)
		var finished []error
		_, shed := r.invoke(r.Context(), unary, 0, grpc.OnFinish(func(err error) { finished = append(finished, err) }))
		_, shedStream := r.openStream(r.Context())
		for _, c := range [][2]error{{shed, priority.ErrShed}, {shedStream, priority.ErrShed}, {<-waiter, priority.ErrTimeout}} {
			if status.Code(c[0]) != codes.Unavailable || !errors.Is(c[0], c[1]) || !strings.Contains(c[0].Error(), c[1].Error()) {
				r.Errorf("error is %v, want %v", c[0], c[1])
			}
		}
		if len(finished) != 1 || !errors.Is(finished[0], priority.ErrShed) || r.status().Classes[0].Shed != 2 {
			r.Errorf("gRPC saw the refused call end with %v, and %d were shed", finished, r.status().Classes[0].Shed)
		}
	})
}

func TestATenantOverItsShareIsToldSo(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(`"max_in_flight": 2, "queue": {"length": 4}, "fair": {"by": ["context"]}`), interceptors...)
		loud, quiet := grpcbalancer.WithFlow(r.Context(), "loud"), grpcbalancer.WithFlow(r.Context(), "quiet")
		for range 4 {
			r.call(quiet, time.Second)
			r.call(loud, time.Second)
		}
		for _, ctx := range append(slices.Repeat([]context.Context{loud}, 5), quiet) {
			r.background(ctx, time.Second)
		}
		if _, err := r.invoke(loud, unary, 0); status.Code(err) != codes.ResourceExhausted || !errors.Is(err, balancer.ErrOverShare) {
			r.Errorf("error is %v", err)
		}
	})
}

func TestTheWaitCountsAgainstTheServiceConfigsTimeout(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(`"max_in_flight": 1`, `"methodConfig": [{"name": [{}], "timeout": "3s"}]`), interceptors...)
		r.background(r.Context(), 2*time.Second)
		start := time.Now()
		if _, err := r.invoke(r.Context(), unary, 2*time.Second); err == nil || time.Since(start) > 3*time.Second {
			r.Errorf("after %v the error is %v", time.Since(start), err)
		}
	})
}

func TestAWaitEndsWithItsContextItsServersOrItsChannel(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(*rig, context.CancelFunc)
		want codes.Code
	}{
		"context": {func(_ *rig, cancel context.CancelFunc) { cancel() }, codes.Canceled},
		"servers": {func(r *rig, _ context.CancelFunc) { r.update(nil, "") }, codes.Unavailable},
		"channel": {func(r *rig, _ context.CancelFunc) { r.channel.Close() }, codes.Canceled},
	} {
		for _, first := range []bool{true, false} { // A channel's first calls are parked.
			inBubble(t, 1, func(r *rig) {
				r.open(serviceConfig(`"max_in_flight": 1`), interceptors...)
				if !first {
					r.call(r.Context(), 0)
				}
				ctx, cancel := context.WithCancel(r.Context())
				defer cancel()
				results := make(chan error, 3)
				for range cap(results) {
					go func() { _, err := r.invoke(ctx, unary, time.Minute); results <- err }()
				}
				if synctest.Wait(); r.waiting() != 2 {
					r.Fatalf("%d calls wait", r.waiting())
				}
				start := time.Now()
				c.end(r, cancel)
				for range 2 {
					if err := <-results; status.Code(err) != c.want || time.Since(start) > 0 {
						r.Errorf("%v after the end of its %s, a waiter's error is %v", time.Since(start), name, err)
					}
				}
			})
		}
	}
}

func TestAStreamHoldsItsSlotUntilItEnds(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(`"max_in_flight": 1`), interceptors...)
		stream := r.stream(r.Context())
		waiter := r.background(r.Context(), 0)
		if _, err := exchange(stream, time.Second); err != nil || r.waiting() != 1 {
			r.Fatalf("%d calls wait; error: %v", r.waiting(), err)
		}
		if err := errors.Join(finish(stream), <-waiter); err != nil {
			r.Error(err)
		}
	})
}

func TestASlotIsFreedIfTheCallNeverComesToAPick(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(`"max_in_flight": 1`), interceptors...)
		r.call(r.Context(), 0)
		malformed := with(r.Context(), "no spaces", "allowed")
		_, unaryErr := r.invoke(malformed, unary, 0)
		if _, streamErr := r.openStream(malformed); unaryErr == nil || streamErr == nil || r.inFlight() != 0 {
			r.Errorf("errors are %v and %v, and %d slots are held", unaryErr, streamErr, r.inFlight())
		}
	})
}
