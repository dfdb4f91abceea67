package replay_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/dwaylb/dway/replay"
)

const ms = time.Millisecond

var exp20 = replay.Distribution{Family: replay.Exponential, Mean: 20 * ms}

func pool(n int, server replay.Server) []replay.Server {
	return slices.Repeat([]replay.Server{server}, n)
}

// poisson returns a run of the traffic on the servers. Service is exp20 unless set.
func poisson(t testing.TB, servers []replay.Server, synthetic replay.Synthetic) replay.Config {
	t.Helper()
	if synthetic.Service.Family == "" {
		synthetic.Service = exp20
	}
	traffic, err := synthetic.Traffic(replay.Capacity(servers))
	if err != nil {
		t.Fatal(err)
	}
	return replay.Config{Traffic: traffic, Servers: servers, Seed: synthetic.Seed}
}

func script(classes int, requests ...replay.Request) replay.Traffic {
	return replay.Traffic{Classes: classes, Span: requests[len(requests)-1].At, Requests: func(yield func(replay.Request, error) bool) {
		for _, request := range requests {
			if !yield(request, nil) {
				return
			}
		}
	}}
}

func run(t testing.TB, config replay.Config) replay.Result {
	t.Helper()
	result, err := replay.Run(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	if served := result.Latency.Count(); served+result.Lost() != result.Requests {
		t.Fatalf("%d served and %d lost of %d requests", served, result.Lost(), result.Requests)
	}
	return result
}

func near[N ~int | ~int64 | ~float64](t *testing.T, what string, got, want N, tolerance float64) {
	t.Helper()
	if !(math.Abs(float64(got)-float64(want)) <= tolerance*float64(want)) {
		t.Errorf("%s is %v, want %v within %v%%", what, got, want, 100*tolerance)
	}
}
