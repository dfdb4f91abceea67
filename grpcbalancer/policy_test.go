package grpcbalancer_test

import (
	"bytes"
	"errors"
	"log"
	"math"
	"os"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/experimental/balancer/weight"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/status"

	"github.com/dwaylb/dway/grpcbalancer"
)

func TestCallsGoToTheLeastLoadedServer(t *testing.T) {
	eitherWay(t, 5, func(r *rig, options ...grpc.DialOption) {
		r.connect(serviceConfig(`"latency": "off"`), options...)
		for range 15 {
			r.background(r.Context(), time.Second)
		}
		for _, s := range r.servers {
			if held := s.held.Load(); held != 3 {
				r.Errorf("%s holds %d calls, want 3", s.address, held)
			}
		}
	})
}

func TestThePolicyCanBeNamedInTheOlderField(t *testing.T) {
	inBubble(t, 2, func(r *rig) {
		r.connect(`{"loadBalancingPolicy": "dway"}`)
		if r.call(r.Context(), 0); len(r.status().Servers) != 2 {
			r.Errorf("status is %+v", r.status())
		}
	})
}

func TestAWrongConfigIsRefusedWithItsCause(t *testing.T) {
	_, err := grpc.NewClient("passthrough:///unused", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultServiceConfig(serviceConfig(`"max_inflight": 4`)))
	if err == nil || !strings.Contains(err.Error(), `unknown option "max_inflight"`) {
		t.Errorf("error is %v", err)
	}
}

func TestAWrongUpdateLeavesTheOptionsAsTheyWere(t *testing.T) {
	inBubble(t, 4, func(r *rig) {
		r.connect(serviceConfig(`"choices": [3]`))
		r.update(endpointsOf(r.servers...), serviceConfig(`"choices": [0]`))
		if r.call(r.Context(), 0); r.status().Classes[0].Choices != 3 {
			r.Errorf("choices is %d", r.status().Classes[0].Choices)
		}
	})
}

func TestOnlyServersThatAreListedConnectedAndHealthyGetCalls(t *testing.T) {
	inBubble(t, 4, func(r *rig) {
		r.connect(serviceConfig("", `"healthCheckConfig": {"serviceName": ""}`))
		r.update(endpointsOf(r.servers[1:]...), "")
		r.servers[1].stop()
		r.servers[2].health.SetServingStatus("", grpc_health_v1.HealthCheckResponse_NOT_SERVING)
		synctest.Wait()
		if counts := r.spread(r.Context(), 100, 4); counts["s03:1"] != 100 {
			r.Errorf("answers are %v", counts)
		}
		if s := r.status().Servers; len(s) != 3 || !s[0].Unready || !s[1].Unready || s[2].Unready {
			r.Errorf("servers are %+v", s)
		}
		r.update(endpointsOf(r.servers...), "")
		r.servers[1].start(r.T)
		r.servers[2].health.Resume()
		time.Sleep(5 * time.Second) // for gRPC's back-off
		if counts := r.spread(r.Context(), 100, 4); len(counts) != 4 || counts[""] > 0 {
			r.Errorf("answers after the recovery are %v", counts)
		}
	})
}

func TestWithNoServerCallsFailWithTheCauseOrWaitIfTheyAskTo(t *testing.T) {
	eitherWay(t, 2, func(r *rig, options ...grpc.DialOption) {
		r.servers[0].stop()
		r.servers[1].stop()
		r.connect(serviceConfig(""), options...)
		if _, err := r.invoke(r.Context(), unary, 0); status.Code(err) != codes.Unavailable || !strings.Contains(err.Error(), "connection refused") {
			r.Errorf("error is %v", err)
		}
		patient := r.background(r.Context(), 0, grpc.WaitForReady(true))
		if r.servers[1].start(r.T); <-patient != nil {
			r.Error("a call that waits for a ready server has failed")
		}
		r.update(nil, "")
		if _, err := r.invoke(r.Context(), unary, 0); status.Code(err) != codes.Unavailable {
			r.Errorf("with an empty list, the error is %v", err)
		}
	})
}

func TestAResolversErrorKeepsTheServers(t *testing.T) {
	inBubble(t, 2, func(r *rig) {
		r.connect(serviceConfig(""))
		r.resolver.CC().ReportError(errors.New("no such host"))
		if counts := r.spread(r.Context(), 20, 2); len(counts) != 2 || counts[""] > 0 {
			r.Errorf("answers are %v", counts)
		}
	})
}

func TestWhatIsLearnedLastsThroughUpdates(t *testing.T) {
	inBubble(t, 5, func(r *rig) {
		r.servers[0].slowness.Store(9)
		r.servers[1].fail(status.Error(codes.Unavailable, "broken"))
		r.connect(serviceConfig(""))
		r.spread(r.Context(), 2000, 8)
		stream := r.stream(r.Context())
		before := r.status().Servers
		if before[0].Slowness < 2 || before[1].Failures == 0 {
			r.Fatalf("nothing was learned: %+v", before[:2])
		}
		for _, listed := range [][]*server{r.servers[2:], r.servers[3:], r.servers[1:], r.servers} {
			r.update(endpointsOf(listed...), serviceConfig(`"choices": [4]`))
			synctest.Wait()
		}
		for i, now := range r.status().Servers {
			if was := before[i]; now.Load.Picks != was.Load.Picks || now.Load.InFlight != was.Load.InFlight ||
				now.Failures != was.Failures || now.Latency != was.Latency || now.Penalty != was.Penalty || now.Slowness != was.Slowness {
				r.Errorf("server is %+v, and was %+v", now, was)
			}
		}
		if r.status().Classes[0].Choices != 4 {
			r.Error("the new config is not in force")
		}
		if _ = finish(stream); r.inFlight() != 0 {
			r.Error("a stream that outlived its connection's listing still counts")
		}
	})
}

func TestAnEndpointWithSeveralAddressesIsOneServer(t *testing.T) {
	inBubble(t, 2, func(r *rig) {
		r.connect(serviceConfig(""))
		endpoint := func(addresses ...string) (e resolver.Endpoint) {
			for _, address := range addresses {
				e.Addresses = append(e.Addresses, resolver.Address{Addr: address})
			}
			return e
		}
		r.update([]resolver.Endpoint{endpoint("z:1", "s00:1"), endpoint("s00:1", "z:1"), endpoint("s01:1"), endpoint("s01:1", "y:1"), endpoint(""), endpoint()}, "")
		time.Sleep(time.Second)
		var names []string
		for _, s := range r.status().Servers {
			names = append(names, s.Address)
		}
		if got := strings.Join(names, " "); got != "(no address) s00:1 s01:1 s01:1,y:1" {
			r.Errorf("servers are %s", got)
		}
		if counts := r.spread(r.Context(), 30, 3); len(counts) != 2 || counts[""] > 0 {
			r.Errorf("answers are %v", counts)
		}
	})
}

func TestAResolversWeightsShareTheCallsAndTheLimit(t *testing.T) {
	for _, unit := range []uint32{1, 100, math.MaxUint32 / 3} {
		inBubble(t, 2, func(r *rig) {
			r.connect(serviceConfig(`"max_in_flight": 30`), interceptors...)
			endpoints := endpointsOf(r.servers...)
			r.update([]resolver.Endpoint{
				weight.Set(endpoints[0], weight.EndpointInfo{Weight: 3 * unit}), weight.Set(endpoints[1], weight.EndpointInfo{Weight: unit}),
			}, "")
			if counts := r.spread(r.Context(), 2000, 20); counts["s00:1"] < 1400 || counts["s00:1"] > 1600 {
				r.Errorf("in units of %d, answers are %v", unit, counts)
			}
			if s := r.status().Servers; s[0].Limit != 30 || s[1].Limit != 10 {
				r.Errorf("in units of %d, limits are %d and %d", unit, s[0].Limit, s[1].Limit)
			}
		})
	}
}

func TestCallsStayInTheZoneUntilItFails(t *testing.T) {
	t.Setenv("DWAY_TEST_ZONE", "east")
	inBubble(t, 4, func(r *rig) {
		r.connect(serviceConfig(""))
		endpoints := endpointsOf(r.servers...)
		for i, zone := range []string{"east", "east", "west", "west"} {
			endpoints[i] = grpcbalancer.SetZone(endpoints[i], zone)
		}
		r.update(endpoints, serviceConfig(`"zone": "{env.DWAY_TEST_ZONE}"`))
		if counts := r.spread(r.Context(), 1000, 1); counts["s00:1"]+counts["s01:1"] < 900 {
			r.Errorf("answers are %v", counts)
		}
		r.servers[0].fail(status.Error(codes.Internal, "broken"))
		r.servers[1].stop()
		if counts := r.spread(r.Context(), 1000, 1); counts[""] > 50 {
			r.Errorf("answers with the zone down are %v", counts)
		}
	})
}

func TestABackupIsUsedOnlyWhileTheOthersAreGone(t *testing.T) {
	inBubble(t, 2, func(r *rig) {
		r.connect(serviceConfig(`"backup": ["s01:1"]`))
		if counts := r.spread(r.Context(), 100, 4); counts["s00:1"] != 100 {
			r.Errorf("answers are %v", counts)
		}
		r.servers[0].stop()
		synctest.Wait()
		if counts := r.spread(r.Context(), 100, 4); counts["s01:1"] != 100 {
			r.Errorf("answers without the first server are %v", counts)
		}
	})
}

// Connections come up one by one, and the first must not pass for the only warm server.
func TestSlowStartIsForServersThatJoinLater(t *testing.T) {
	inBubble(t, 4, func(r *rig) {
		r.servers[3].stop()
		r.connect(serviceConfig(`"slow_start": "60s"`))
		if counts := r.spread(r.Context(), 300, 3); min(counts["s00:1"], counts["s01:1"], counts["s02:1"]) < 80 {
			r.Errorf("the first answers are %v", counts)
		}
		time.Sleep(time.Minute)
		r.servers[3].start(r.T)
		r.channel.ResetConnectBackoff()
		synctest.Wait()
		if counts := r.spread(r.Context(), 900, 3); counts["s03:1"] == 0 || counts["s03:1"] > 60 {
			r.Errorf("answers after a server has joined are %v", counts)
		}
	})
}

func TestKeysComeFromMetadataOrTheContext(t *testing.T) {
	eitherWay(t, 8, func(r *rig, options ...grpc.DialOption) {
		r.connect(serviceConfig(`"affinity": "{header.X-Session}"`), options...)
		homes := map[string]bool{}
		for _, key := range strings.Fields("a b c d e f g h i j") {
			home := r.call(with(r.Context(), "x-session", key), 0)
			homes[home] = true
			for range 5 {
				if again, overridden := r.call(with(r.Context(), "x-session", key), 0),
					r.call(grpcbalancer.WithKey(with(r.Context(), "x-session", "other"), key), 0); again != home || overridden != home {
					r.Fatalf("key %s went to %s, %s and %s", key, home, again, overridden)
				}
			}
		}
		if len(homes) < 3 {
			r.Errorf("all keys went to %v", homes)
		}
	})
}

func TestAnIdleChannelGivesUpItsPoolAndGetsAnother(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(`"max_in_flight": 1`), append(interceptors, grpc.WithIdleTimeout(time.Minute))...)
		r.call(r.Context(), 0)
		time.Sleep(3 * time.Minute)
		if _, has := grpcbalancer.Status()[r.target]; has {
			r.Error("the idle channel has a pool")
		}
		if counts := r.spread(r.Context(), 12, 4); counts["s00:1"] != 12 || r.servers[0].peak.Load() != 1 {
			r.Errorf("answers are %v, with %d at once", counts, r.servers[0].peak.Load())
		}
	})
}

func TestTheManualsConfigsWork(t *testing.T) {
	page, err := os.ReadFile("../docs/grpc.md")
	configs := regexp.MustCompile("(?s)```json\n(.*?)```").FindAllSubmatch(page, -1)
	if len(configs) < 2 {
		t.Fatalf("the page has %d configs; error: %v", len(configs), err)
	}
	for _, config := range configs {
		inBubble(t, 2, func(r *rig) {
			r.connect(string(config[1]), interceptors...)
			if r.call(r.Context(), 0); len(grpcbalancer.Status()) != 1 {
				r.Errorf("this does not use the policy: %s", config[1])
			}
		})
	}
}

func TestARoutineReconnectionIsNoNewStart(t *testing.T) {
	inBubble(t, 3, func(r *rig) {
		r.servers[0].restartWithAge(r.T, 2*time.Second)
		r.connect(serviceConfig(`"slow_start": "30s"`))
		if counts := r.spread(r.Context(), 6000, 3); counts["s00:1"] < 1800 || counts[""] > 0 {
			r.Errorf("answers are %v", counts)
		}
	})
}

func TestABackupThatIsNotListedIsLoggedOnce(t *testing.T) {
	var logged bytes.Buffer
	defer log.SetOutput(log.Writer())
	log.SetOutput(&logged)
	inBubble(t, 2, func(r *rig) { r.connect(serviceConfig(`"backup": ["standby:1", "s01:1"]`)) })
	if strings.Count(logged.String(), "backup=") != 1 || !strings.Contains(logged.String(), "backup=standby:1") {
		t.Errorf("the log has %q", &logged)
	}
}
