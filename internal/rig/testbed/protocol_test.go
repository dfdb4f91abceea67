package testbed

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

func one(t *testing.T, b *Backend, protocol Protocol, patience time.Duration, arrival Arrival) Result {
	t.Helper()
	results, err := Drive(t.Context(), Load{Targets: []string{b.Address()}, Schedule: Schedule{arrival}, Protocol: protocol, Timeout: patience})
	if err != nil {
		t.Fatal(err)
	}
	return results[0]
}

func TestTheCacheForgetsTheLeastRecentlyUsedKey(t *testing.T) {
	for _, protocol := range []Protocol{HTTP, Chat, GRPC} {
		b := start(t, BackendConfig{CachedKeys: 2, GRPC: protocol == GRPC})
		var hits []bool
		for _, key := range []int{1, 2, 1, 3, 1, 2, 0, 0} {
			result := one(t, b, protocol, 0, Arrival{Key: key, Work: 2 * ms})
			if !result.OK() || (key != 0 && !result.Hit && result.Latency < MissCost*2*ms) {
				t.Errorf("protocol %d: %+v", protocol, result)
			}
			hits = append(hits, result.Hit)
		}
		if want := []bool{false, false, true, false, true, false, false, false}; !slices.Equal(hits, want) {
			t.Errorf("protocol %d: hits are %v, want %v", protocol, hits, want)
		}
	}
}

func TestGRPCBackendsFailAndHeal(t *testing.T) {
	b := start(t, BackendConfig{GRPC: true})
	for _, step := range []struct {
		fault    Fault
		patience time.Duration
		want     int
	}{{Unavailable, 0, 503}, {Hanging, 100 * ms, 0}, {Healthy, 0, 200}, {Refusing, 0, 503}} {
		setFault(t, b, step.fault)
		if got := one(t, b, GRPC, step.patience, Arrival{}); got.Status != step.want {
			t.Errorf("%+v: got %+v", step, got)
		}
		awaitDepth(t, b, 0)
	}
}

// expiredCall is a call whose deadline has passed at the backend.
type expiredCall struct {
	grpc.ServerStream
	ctx context.Context
}

func (c expiredCall) Context() context.Context { return c.ctx }
func (expiredCall) RecvMsg(any) error          { return nil }

func TestAHangingGRPCBackendSaysThatTheDeadlinePassed(t *testing.T) {
	b := start(t, BackendConfig{GRPC: true})
	setFault(t, b, Hanging)
	ctx, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	if err := b.answerGRPC(expiredCall{ctx: ctx}); status.Code(err) != codes.DeadlineExceeded {
		t.Errorf("got %v", err)
	}
}

func TestAbandonedWorkStaysAtTheBackend(t *testing.T) {
	b := start(t, BackendConfig{})
	// On a busy machine, a client of little patience may leave before it has sent anything.
	for patience := 20 * ms; b.Stats().Received == 0; patience *= 2 {
		if got := one(t, b, HTTP, patience, Arrival{Work: MaxWork}); got.Status != 0 {
			t.Fatalf("got %+v", got)
		}
	}
	if got := one(t, b, HTTP, 2*hangCheck, Arrival{}); got.OK() || b.Stats().Depth == 0 {
		t.Errorf("the worker was free again: %+v, %+v", got, b.Stats())
	}
}

func TestAConversationKeepsItsOpeningAsItGrows(t *testing.T) {
	type message struct{ Role, Content string }
	messages := func(key, turn int) []message {
		wire := request{Arrival: Arrival{Key: key}, turn: turn}.wire("host", true)
		parsed, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(wire)))
		if err != nil {
			t.Fatal(err)
		}
		var body struct{ Messages []message }
		if err := json.NewDecoder(parsed.Body).Decode(&body); err != nil {
			t.Fatal(err)
		}
		return body.Messages
	}
	first, later, other := messages(1, 0), messages(1, 3), messages(2, 0)
	if len(later) != 8 || !slices.Equal(later[:2], first) || other[0] != first[0] || other[1] == first[1] {
		t.Errorf("got %v, then %v, and for another key %v", first[1:], later[1:], other[1:])
	}
}

func TestTheHotKeyHasItsShare(t *testing.T) {
	schedule, err := Traffic{Rate: 10000, Duration: time.Second, Keys: Keys{Count: 600, HotShare: 0.3}}.Schedule()
	if err != nil {
		t.Fatal(err)
	}
	counts := map[int]float64{}
	for _, arrival := range schedule.Scaled(2, 2) {
		counts[arrival.Key]++
	}
	if share := counts[1] / float64(len(schedule)); len(counts) != 600 || counts[0] > 0 || math.Abs(share-0.3) > 0.02 {
		t.Errorf("%d keys, and the first has %.3f", len(counts), share)
	}
}

func TestClassesGoToTheirOwnTargets(t *testing.T) {
	pool := Pool{start(t, BackendConfig{}), start(t, BackendConfig{}), start(t, BackendConfig{})}
	load := Load{Targets: pool.Addresses(), Schedule: Schedule{{}, {Class: 1}, {}, {}}, TargetsByClass: [][]int{{2}, {0}}}
	if _, err := Drive(t.Context(), load); err != nil {
		t.Fatal(err)
	}
	for i, want := range []int{1, 0, 3} {
		if got := pool[i].Stats().Received; got != want {
			t.Errorf("target %d got %d requests, want %d", i, got, want)
		}
	}
	for _, load.TargetsByClass = range [][][]int{{{0}}, {{0}, {}}, {{0}, {3}}} {
		if _, err := Drive(t.Context(), load); err == nil || !strings.Contains(err.Error(), "class 1") {
			t.Errorf("%v gave %v", load.TargetsByClass, err)
		}
	}
}
