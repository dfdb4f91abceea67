package balancer

import (
	"reflect"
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
