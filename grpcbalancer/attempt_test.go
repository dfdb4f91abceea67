package grpcbalancer_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	orcapb "github.com/cncf/xds/go/xds/data/orca/v3"
)

func TestStatusesCountAsInAProxy(t *testing.T) {
	failures := map[codes.Code]bool{
		codes.Unknown: true, codes.DeadlineExceeded: true, codes.ResourceExhausted: true, codes.Unimplemented: true,
		codes.Internal: true, codes.Unavailable: true, codes.DataLoss: true, 17: true,
	}
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(""))
		for code := range codes.Code(18) {
			before := r.failures()
			r.servers[0].fail(status.Error(code, "as asked"))
			if _, err := r.invoke(r.Context(), unary, 0); status.Code(err) != code || (r.failures() > before) != failures[code] {
				r.Errorf("%v gave the error %v and %d failures", code, err, r.failures()-before)
			}
		}
	})
}

func TestAServerThatFailsFastOrHangsGetsFewCalls(t *testing.T) {
	for name, fault := range map[string]func(grpc.ServerStream) error{
		"unavailable": func(grpc.ServerStream) error { return status.Error(codes.Unavailable, "") },
		"not found":   func(grpc.ServerStream) error { return status.Error(codes.NotFound, "") },
		"hung":        func(s grpc.ServerStream) error { <-s.Context().Done(); return s.Context().Err() },
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, 12, func(r *rig) {
				r.servers[0].do(fault)
				r.connect(serviceConfig("", `"methodConfig": [{"name": [{}], "timeout": "0.2s"}]`))
				if counts := r.spread(r.Context(), 4000, 8); counts[""] == 0 || counts[""] >= 40 {
					r.Errorf("%d of 4000 calls have failed", counts[""])
				}
			})
		})
	}
}

func TestAServerThatFailsStreamsBeforeTheySendGetsFew(t *testing.T) {
	eitherWay(t, 4, func(r *rig, options ...grpc.DialOption) {
		r.servers[0].fail(status.Error(codes.Unavailable, ""))
		r.connect(serviceConfig(""), options...)
		for range 1000 {
			stream := r.stream(r.Context())
			synctest.Wait()
			_, _ = exchange(stream, 10*time.Millisecond)
			_ = finish(stream)
		}
		if got := r.servers[0].received.Load(); got > 30 {
			r.Errorf("it got %d of 1000 streams", got)
		}
	})
}

func TestStreamsOfNoMessagesBlameNoServer(t *testing.T) {
	inBubble(t, 4, func(r *rig) {
		r.connect(serviceConfig(""))
		for range 1000 {
			if err := finish(r.stream(r.Context())); err != nil {
				r.Fatal(err)
			}
			time.Sleep(10 * time.Millisecond)
		}
		for _, s := range r.status().Servers {
			if s.Failures > 0 || s.Load.Picks < 180 {
				r.Errorf("server is %+v", s)
			}
		}
	})
}

func TestTheCallersOwnFaultsBlameNoServer(t *testing.T) {
	eitherWay(t, 2, func(r *rig, options ...grpc.DialOption) {
		r.connect(serviceConfig(""), options...)
		for range 20 {
			r.call(r.Context(), 10*time.Millisecond)
			cancelled, cancel := context.WithCancel(r.Context())
			result := r.background(cancelled, 10*time.Millisecond)
			cancel()
			_, tooLarge := r.invoke(r.Context(), unary, time.Millisecond, grpc.MaxCallSendMsgSize(1))
			if _, err := r.invoke(r.Context(), unary, 10*time.Millisecond, grpc.MaxCallRecvMsgSize(1)); status.Code(err) != codes.ResourceExhausted {
				r.Fatalf("with an answer that is too large, the error is %v", err)
			}
			_, late := r.invoke(within(r.T, 5*time.Millisecond), unary, 10*time.Millisecond)
			notText := r.channel.Invoke(r.Context(), unary, wrapperspb.String("\xff"), new(wrapperspb.StringValue))
			for code, err := range map[codes.Code]error{codes.Canceled: <-result, codes.ResourceExhausted: tooLarge, codes.DeadlineExceeded: late, codes.Internal: notText} {
				if status.Code(err) != code {
					r.Fatalf("error is %v, want %v", err, code)
				}
			}
		}
		if r.failures() != 0 || r.inFlight() != 0 {
			r.Errorf("servers are %+v", r.status().Servers)
		}
	})
}

func TestALostConnectionIsAFailure(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(""))
		result := r.background(r.Context(), time.Hour)
		if r.servers[0].stop(); status.Code(<-result) != codes.Unavailable || r.failures() != 1 {
			r.Errorf("there are %d failures", r.failures())
		}
	})
}

func TestAResetStreamIsAFailure(t *testing.T) {
	resetting := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	resetting.Config.Protocols = new(http.Protocols)
	resetting.Config.Protocols.SetUnencryptedHTTP2(true)
	resetting.Start()
	defer resetting.Close()
	r := newRig(t, 1, false)
	r.servers[0].listener = resetting.Listener
	r.open(serviceConfig(""))
	if _, err := r.invoke(t.Context(), unary, 0); status.Code(err) != codes.Internal || r.failures() != 1 {
		t.Errorf("the error is %v, and there are %d failures", err, r.failures())
	}
}

func TestAFailingServerGetsThePauseThatItAsksFor(t *testing.T) {
	probes := func(pushback ...string) (n int64) {
		inBubble(t, 3, func(r *rig) {
			r.servers[0].do(func(s grpc.ServerStream) error {
				s.SetTrailer(metadata.MD{"grpc-retry-pushback-ms": pushback})
				return status.Error(codes.Unavailable, "")
			})
			r.connect(serviceConfig(""))
			r.spread(r.Context(), 1500, 1) // until it is sure of the failure
			before := r.servers[0].received.Load()
			r.spread(r.Context(), 3000, 1)
			n = r.servers[0].received.Load() - before
		})
		return n
	}
	if asked, unasked := probes("120000"), probes(); asked != 0 || unasked == 0 {
		t.Errorf("it got %d calls in its pause, and %d without one", asked, unasked)
	}
}

func TestReportsInTrailersSteerCalls(t *testing.T) {
	wire, _ := proto.Marshal(&orcapb.OrcaLoadReport{NamedMetrics: map[string]float64{"queue": 50}})
	for form, trailer := range map[string]metadata.MD{
		"binary": metadata.Pairs("endpoint-load-metrics-bin", string(wire)),
		"text":   metadata.Pairs("endpoint-load-metrics", "TEXT named_metrics.queue=50"),
	} {
		t.Run(form, func(t *testing.T) {
			inBubble(t, 3, func(r *rig) {
				r.servers[0].do(func(s grpc.ServerStream) error { s.SetTrailer(trailer); return nil })
				for _, idle := range r.servers[1:] {
					idle.do(func(s grpc.ServerStream) error {
						s.SetTrailer(metadata.Pairs("endpoint-load-metrics", "TEXT named_metrics.queue=0"))
						return nil
					})
				}
				r.connect(serviceConfig(`"depth_metric": ["named_metrics.queue"], "depth_counts": "all", "view": "raw"`))
				if counts := r.spread(r.Context(), 300, 3); counts["s00:1"] > 10 || r.status().Servers[0].ReportAge < 0 {
					r.Errorf("answers are %v", counts)
				}
			})
		})
	}
}

func TestAStreamCountsUntilItEnds(t *testing.T) {
	eitherWay(t, 1, func(r *rig, options ...grpc.DialOption) {
		r.connect(serviceConfig(""), options...)
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		finished := r.stream(r.Context())
		r.stream(ctx)
		if _, err := exchange(finished, time.Hour); err != nil || r.inFlight() != 2 {
			r.Fatalf("%d streams count; error: %v", r.inFlight(), err)
		}
		if err := finish(finished); err != nil || r.inFlight() != 1 {
			r.Fatalf("%d streams count after one has finished; error: %v", r.inFlight(), err)
		}
		cancel()
		if synctest.Wait(); r.inFlight() != 0 || r.failures() != 0 {
			r.Errorf("server is %+v", r.status().Servers)
		}
	})
}

func TestLongStreamsDoNotMakeAServerSlowButSlowCallsDo(t *testing.T) {
	eitherWay(t, 3, func(r *rig, options ...grpc.DialOption) {
		r.connect(serviceConfig(""), options...)
		r.spread(r.Context(), 300, 3)
		wantNoFinding := func() {
			r.Helper()
			for _, s := range r.status().Servers {
				if s.Slowness != 1 || s.Penalty != 0 || s.Latency > 11*time.Millisecond {
					r.Fatalf("server is %+v", s)
				}
			}
		}
		r.servers[0].slowness.Store(1000)
		for range 60 {
			stream := r.stream(r.Context())
			time.Sleep(time.Second)
			wantNoFinding()
			if _, err := exchange(stream, 10*time.Millisecond); err != nil || finish(stream) != nil {
				r.Fatal("a stream has failed")
			}
			wantNoFinding()
		}
		r.servers[0].slowness.Store(9)
		if r.spread(r.Context(), 1500, 3); r.status().Servers[0].Slowness < 2 {
			r.Errorf("the slow server is %+v", r.status().Servers[0])
		}
	})
}

func TestTheClassIsPassedOn(t *testing.T) {
	for _, c := range []struct{ options, name, value, want string }{
		{``, "priority", "u=7", "u=7"},
		{`"classes": 3`, "priority", "u=7", "u=7,u=3"},
		{`"priority": "rfc9218"`, "priority", "u=7, i", "u=7, i,u=6"},
		{`"priority": "{header.x-class}"`, "x-class", "0", "u=2"},
		{`"priority": "{header.x-class}", "default_class": 2`, "x-class", "9", "u=6"},
	} {
		inBubble(t, 1, func(r *rig) {
			var got string
			r.servers[0].do(func(s grpc.ServerStream) error {
				got = strings.Join(metadata.ValueFromIncomingContext(s.Context(), "priority"), ",")
				return nil
			})
			r.connect(serviceConfig(c.options))
			if r.call(with(r.Context(), c.name, c.value), 0); got != c.want {
				r.Errorf("with {%s} the server got %q, want %q", c.options, got, c.want)
			}
		})
	}
}
