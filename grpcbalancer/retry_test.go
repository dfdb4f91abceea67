package grpcbalancer_test

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/dwaylb/dway/grpcbalancer"
)

func TestARetryGoesToAnotherServerWhateverItsKey(t *testing.T) {
	inBubble(t, 3, func(r *rig) {
		r.connect(serviceConfig("", retryPolicy("UNAVAILABLE")), interceptors...)
		ctx := grpcbalancer.WithKey(r.Context(), "key")
		home := r.call(ctx, 0)
		for _, s := range r.servers {
			if s.address == home {
				s.fail(status.Error(codes.Unavailable, ""))
			}
		}
		if r.call(ctx, 0); r.failures() != 1 {
			r.Errorf("the call failed %d times", r.failures())
		}
	})
}

func TestARetryWaitsForASlot(t *testing.T) {
	for _, streams := range []bool{false, true} {
		inBubble(t, 1, func(r *rig) {
			s := r.servers[0]
			s.do(func(grpc.ServerStream) error {
				if time.Sleep(time.Second); s.received.Load() == 1 {
					return status.Error(codes.Unavailable, "")
				}
				return nil
			})
			r.connect(serviceConfig(`"max_in_flight": 1`, retryPolicy("UNAVAILABLE")), interceptors...)
			retried := make(chan error, 1)
			go func() {
				if streams {
					stream := r.stream(r.Context())
					_, err := exchange(stream, 0)
					retried <- errors.Join(err, finish(stream))
				} else {
					_, err := r.invoke(r.Context(), unary, 0)
					retried <- err
				}
			}()
			synctest.Wait()
			other := r.background(r.Context(), 0)
			if time.Sleep(1500 * time.Millisecond); r.waiting() != 1 {
				r.Errorf("%d calls wait, want the retry", r.waiting())
			}
			if err := errors.Join(<-other, <-retried); err != nil || s.peak.Load() != 1 || s.received.Load() != 3 {
				r.Errorf("the server had %d calls, and %d at once; error: %v", s.received.Load(), s.peak.Load(), err)
			}
		})
	}
}

// ABORTED is among the statuses that gRPC does not let a policy give.
func TestTheBudgetBoundsRetriesAndKeepsTheServersError(t *testing.T) {
	inBubble(t, 2, func(r *rig) {
		for _, s := range r.servers {
			s.fail(status.Error(codes.Aborted, "conflict"))
		}
		r.connect(serviceConfig(`"retry_budget": {"percent": 10, "per_second": 0}`, retryPolicy("ABORTED")), interceptors...)
		for i := range 250 {
			_, unaryErr := r.invoke(r.Context(), unary, 0)
			stream := r.stream(r.Context())
			if i%2 == 0 {
				synctest.Wait() // It then fails before it sends, and gRPC tells the policy of no error.
			}
			_, streamErr := exchange(stream, 0)
			for _, err := range []error{unaryErr, streamErr} {
				if s := status.Convert(err); s.Code() != codes.Aborted || s.Message() != "conflict" {
					r.Fatalf("error is %v", err)
				}
			}
		}
		tries, retries := r.servers[0].received.Load()+r.servers[1].received.Load(), r.status().Retries
		if tries < 530 || tries > 560 || int64(retries.Allowed) != tries-500 || retries.Denied == 0 {
			r.Errorf("500 calls made %d tries; retries: %+v", tries, retries)
		}
	})
}

func TestOnlyTheFirstRetryAfterALostConnectionIsFree(t *testing.T) {
	for lost := 1; lost <= 2; lost++ {
		inBubble(t, 3, func(r *rig) {
			r.connect(serviceConfig(`"retry_budget": {"percent": 1, "per_second": 0}`, retryPolicy("UNAVAILABLE")), interceptors...)
			result := r.background(r.Context(), time.Second)
			for range lost {
				r.servers[slices.IndexFunc(r.servers, func(s *server) bool { return s.held.Load() > 0 })].stop()
				time.Sleep(10 * time.Millisecond)
			}
			if err := <-result; (err == nil) != (lost == 1) {
				r.Errorf("after %d lost connections, the error is %v", lost, err)
			}
		})
	}
}
