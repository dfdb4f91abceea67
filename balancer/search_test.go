package balancer

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/pool"
)

func TestChoosingChangesNothing(t *testing.T) {
	r := newRig(t, Config{SlowStart: time.Minute, MaxInFlight: 3}, equal(4))
	r.inTurn(100, time.Millisecond, Request{}, failingOn("0"))
	r.must(r.SetServers(equal(6)))
	r.pick(Request{}).Report(depth(2))
	r.pass(10 * time.Second) // the hold's time is over, so only turns keep the penalty
	before := r.Status()
	for draw := range uint64(200) {
		var chosen [2]*pool.Member
		for i := range chosen {
			var s choose.Search
			s.Init(r.core.Pool.Plan(), draw*0x9e3779b97f4a7c15, &choose.Request{Host: conditions{"1": Down}})
			chosen[i], _ = s.Run()
		}
		if chosen[0] == nil || chosen[0] != chosen[1] {
			t.Fatalf("one draw chose %v, and then %v", chosen[0], chosen[1])
		}
	}
	if after := r.Status(); !reflect.DeepEqual(before, after) {
		t.Errorf("the pool was\n%+v\nand is now\n%+v", before, after)
	}
}

func TestAQuickPickIsTheSearchsAtEverySizeOfPoolAndSample(t *testing.T) {
	for _, servers := range []int{3, 24, 48, 60, 300} {
		for _, choices := range [][]int{nil, {2}, {5}, {64}} {
			for _, eachHolds := range []float64{0.5, 0.95, 3} {
				r, random := newRig(t, Config{Choices: choices, Latency: LatencyOn}, equal(servers)), rand.New(rand.NewPCG(3, 4))
				var held []*Lease
				const picks = 2000
				quick := 0
				for range picks {
					request := choose.Request{}
					if random.IntN(4) == 0 {
						request.Host = conditions{strconv.Itoa(random.IntN(servers)): Excluded}
					}
					plan, draw := r.core.Pool.Plan(), random.Uint64()
					if got, group := choose.Quick(plan, draw, &request, plan.Now()); got != nil {
						var s choose.Search
						s.Init(plan, draw, &request)
						if want, err := s.Run(); got != want || group != s.Group {
							t.Fatalf("%d servers, choices %v: got %+v in group %d, and a search %+v in %d with error %v", servers, choices, got, group, want, s.Group, err)
						}
						quick++
					}
					held = append(held, r.pick(Request{}))
					if r.pass(time.Millisecond); float64(len(held)) > eachHolds*float64(servers) {
						i := random.IntN(len(held))
						held[i].End(Success)
						held = slices.Delete(held, i, i+1)
					}
				}
				if quick < picks/50 {
					t.Errorf("%d servers, choices %v: only %d picks were quick", servers, choices, quick)
				}
			}
		}
	}
}
