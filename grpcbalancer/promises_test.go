package grpcbalancer_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/dwaylb/dway/grpcbalancer"
	"github.com/dwaylb/dway/priority"
)

var seeds = flag.Uint64("seeds", 30, "how many random scripts to run")

var quickReconnects = grpc.WithConnectParams(grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: time.Millisecond, MaxDelay: 20 * time.Millisecond, Multiplier: 2}})

// churn is a random script of calls and trouble, under options drawn at random.
type churn struct {
	*rig
	random   *rand.Rand
	limit    int           // 0 for none, or an automatic one
	unit     time.Duration // of work and deadlines
	calls    sync.WaitGroup
	answered atomic.Int64
}

// config draws all options but the fixed limit, which stays so that it can be checked.
func (c *churn) config() string {
	oneOf := func(choices ...string) string { return choices[c.random.IntN(len(choices))] }
	options := []string{
		oneOf("", `"choices": [2]`), oneOf("", `"slow_start": "1s"`), oneOf("", `"retry_budget": {"percent": 20}`),
		oneOf("", `"affinity": "{header.x-key}"`), oneOf("", `"zone": "z0"`),
	}
	backup, classes := oneOf("", `"backup": ["s00:1"]`), oneOf("", `"classes": 3`)
	if options = append(options, backup, classes); c.limit == 0 {
		options = append(options, oneOf("", `"auto_limit": true`, `"fair": {}`))
	} else {
		options = append(options, fmt.Sprint(`"max_in_flight": `, c.limit), oneOf("", `"queue": {"length": 5}`, `"queue": {"length": 0}`),
			oneOf("", `"fair": {}`, `"fair": {"by": ["context", "route"]}`))
		if backup != "" {
			options = append(options, oneOf("", `"overflow": true`))
		}
		if classes != "" {
			options = append(options, oneOf("", `"reserve": {"2": 20}`))
		}
	}
	return serviceConfig(strings.Join(slices.DeleteFunc(options, func(o string) bool { return o == "" }), ","),
		retryPolicy("UNAVAILABLE"), `"healthCheckConfig": {"serviceName": ""}`)
}

func (c *churn) list(servers []*server) {
	endpoints, config := endpointsOf(servers...), c.config()
	for i := range endpoints {
		endpoints[i] = grpcbalancer.SetZone(endpoints[i], fmt.Sprint("z", i%2))
	}
	if err := c.resolver.CC().ParseServiceConfig(config).Err; err != nil {
		c.Fatal(err)
	}
	c.update(endpoints, config)
}

// startCall returns a channel that closes when the call is over.
func (c *churn) startCall() <-chan struct{} {
	r := c.random
	name := fmt.Sprint(r.IntN(4))
	ctx := grpcbalancer.WithFlow(grpcbalancer.WithClass(with(c.Context(), "x-key", name), priority.Class(r.IntN(3))), name)
	ctx, cancel := context.WithTimeout(ctx, c.unit*time.Duration(1+r.IntN(100)))
	leaves := time.AfterFunc(c.unit*time.Duration(r.IntN(100)), cancel)
	work := c.unit*time.Duration(r.IntN(10)) + c.unit/50 // In virtual time, no work would be infinitely quick.
	streams, patient, over := r.IntN(4) == 0, r.IntN(2) == 0, make(chan struct{})
	c.calls.Go(func() {
		defer close(over)
		defer leaves.Stop()
		defer cancel()
		var err error
		if !streams {
			_, err = c.invoke(ctx, unary, work, grpc.WaitForReady(patient))
		} else if stream, openErr := c.openStream(ctx); openErr != nil {
			err = openErr
		} else if _, err = exchange(stream, work); err == nil && patient {
			err = finish(stream) // The others are left to the cancellation.
		}
		switch status.Code(err) {
		case codes.OK:
			c.answered.Add(1)
		case codes.Canceled, codes.DeadlineExceeded, codes.Unavailable, codes.ResourceExhausted:
		default:
			if !errors.Is(err, io.EOF) { // gRPC gives this if a stream's last try fails while its messages are sent again.
				c.Errorf("a call has ended with %v", err)
			}
		}
	})
	return over
}

func (c *churn) makeTrouble() {
	switch s := c.servers[c.random.IntN(len(c.servers))]; c.random.IntN(9) {
	case 0:
		s.stop()
	case 1:
		if running := s.take(); running != nil { // It turns new calls away, which gRPC repeats by itself.
			c.calls.Go(running.GracefulStop)
			c.calls.Go(func() { time.Sleep(10 * c.unit); running.Stop() })
		}
	case 2:
		s.fail(status.Error(codes.Unavailable, "as asked"))
	case 3:
		s.health.Shutdown()
	case 4:
		c.list(slices.DeleteFunc(slices.Clone(c.servers), func(*server) bool { return c.random.IntN(3) == 0 }))
	default:
		c.heal(s)
	}
}

func (c *churn) heal(s *server) {
	s.fail(nil)
	s.health.Resume()
	s.start(c.T)
}

// recover lists and heals every server, and waits for the calls.
func (c *churn) recover() {
	for _, s := range c.servers {
		c.heal(s)
	}
	c.list(c.servers)
	c.calls.Wait()
}

func TestPromisesHoldWithAnyOptionsAndTrouble(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			inBubble(t, 4, func(r *rig) {
				c := &churn{rig: r, random: rand.New(rand.NewPCG(seed, 0)), limit: int(seed % 3), unit: 10 * time.Millisecond}
				c.connect(c.config(), append(interceptors, quickReconnects)...)
				for range 300 {
					if c.startCall(); c.random.IntN(8) == 0 {
						c.makeTrouble()
					}
					time.Sleep(time.Duration(c.random.IntN(20)) * time.Millisecond)
					synctest.Wait()
					for _, s := range c.servers {
						if held := int(s.held.Load()); c.limit > 0 && held > c.limit {
							c.Fatalf("%s holds %d calls, over a limit of %d", s.address, held, c.limit)
						}
					}
				}
				c.recover()
				time.Sleep(time.Minute) // A call that was given up keeps its slot for a while.
				if c.call(c.Context(), 0); c.inFlight() != 0 || c.waiting() != 0 || c.answered.Load() == 0 {
					c.Errorf("after %d answers, %d calls count and %d wait", c.answered.Load(), c.inFlight(), c.waiting())
				}
			})
		})
	}
}

// In real time and over real sockets, picks and updates meet in ways that a bubble's pauses rule out.
func TestChurnOnLoopbackLeavesNoCountAndNoGoroutine(t *testing.T) {
	for limit := range 3 {
		running := goleak.IgnoreCurrent()
		t.Run(fmt.Sprint("limit ", limit), func(t *testing.T) {
			c := &churn{rig: newRig(t, 4, false), random: rand.New(rand.NewPCG(uint64(limit), 1)), limit: limit, unit: 200 * time.Microsecond}
			c.open(c.config(), append(interceptors, quickReconnects)...)
			c.call(t.Context(), 0)
			var recent [16]<-chan struct{}
			for i := range 3000 {
				if place := &recent[i%len(recent)]; *place != nil {
					<-*place
				}
				if recent[i%len(recent)] = c.startCall(); c.random.IntN(20) == 0 {
					c.makeTrouble()
				}
			}
			c.recover()
			eventually(t, "all counts are zero", func() bool {
				_, err := c.invoke(t.Context(), unary, 0)
				return err == nil && c.inFlight() == 0 && c.waiting() == 0
			})
			t.Logf("%d calls were answered, and %d failed at a server", c.answered.Load(), c.failures())
		})
		goleak.VerifyNone(t, running)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	ticks, deadline := time.Tick(5*time.Millisecond), time.After(time.Minute)
	for !holds() {
		select {
		case <-ticks:
		case <-deadline:
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
