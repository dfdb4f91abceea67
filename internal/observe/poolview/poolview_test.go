package poolview_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/observe/diagnosis"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/observe/telemetry"
	"github.com/dwaylb/dway/staleness"
)

// read finds the server "sick" down.
func read(b *balancer.Balancer, rejected map[string]uint64) poolview.Pool {
	pool := &diagnosis.Pool{Balancer: b, Amend: func(status *balancer.Status) {
		status.RejectedReports = rejected
		for i := range status.Servers {
			status.Servers[i].Down = status.Servers[i].Address == "sick"
		}
	}}
	return poolview.Read(telemetry.Source{Name: "api", Balancer: b, Observe: func() *diagnosis.Report { return new(diagnosis.Watcher).Observe(pool, time.Now()) }})
}

func Example() {
	b, _ := balancer.New(balancer.Config{}, balancer.Servers("well", "sick"))
	_, _ = b.Assign("well", 0)
	fmt.Print(poolview.Text(read(b, nil)))
	// Output:
	// Pool api (degraded)
	//   It avoids 1 of its 2 upstreams (1 down).
	//   sick  down  Gets no new requests: it fails its health checks.
	//   well  up    Is ready, and the pool has had too few requests lately to tell its share.
}

func TestReadShowsTheBalancersState(t *testing.T) {
	now := time.Unix(1, 0)
	config := balancer.Config{Classes: 2, View: staleness.Raw, MaxInFlight: 1, QueueLength: 1, Now: func() time.Time { return now }}
	b, err := balancer.New(config, []balancer.Server{{Address: "a", Weight: 2}})
	if err != nil {
		t.Fatal(err)
	}
	b.Observe("a", staleness.Report{Depth: 3, Classes: 2, ByClass: [8]float64{1, 2}}, now)
	now = now.Add(1500 * time.Microsecond)
	for range 4 { // two run, one waits and one is shed
		b.Enqueue(balancer.Request{Class: 1}, func(balancer.Lease, error) {})
	}
	got := read(b, map[string]uint64{"malformed": 1})
	refused := b.Status().Classes
	if refused[1].Refused.QueueFull != 1 || got.Summary == "" || got.Upstreams[0].Summary == "" {
		t.Errorf("got %+v", got)
	}
	want := poolview.Pool{
		Name: "api", View: staleness.Raw, InFlight: 2, Imbalance: 1, Changes: []diagnosis.Change{},
		Diagnosis: poolview.Diagnosis{States: []diagnosis.State{diagnosis.Overloaded}, Summary: got.Summary},
		Queue:     poolview.Queue{Enabled: true, Waiting: 1, Length: 1, TimeoutMS: 30_000},
		Classes:   []poolview.Class{{Choices: 1, Refused: refused[0].Refused.ByReason()}, {Class: 1, Choices: 1, Waiting: 1, Shed: 1, Refused: refused[1].Refused.ByReason()}},
		Upstreams: []poolview.Upstream{{
			Address: "a", Weight: 2, Healthy: true, Load: poolview.Load{Picks: 2, InFlight: 2, Depth: 5},
			Classes:     []poolview.ClassLoad{{Load: poolview.Load{Depth: 1}}, {Class: 1, Load: poolview.Load{Picks: 2, InFlight: 2, Depth: 4}}},
			MaxInFlight: new(2), Warmth: 1, Slowness: 1, ReportAgeMS: new(1.5), Share: 1,
			Diagnosis: poolview.Diagnosis{States: []diagnosis.State{diagnosis.Full}, Summary: got.Upstreams[0].Summary},
		}},
		Fallbacks: b.Status().Fallbacks, RejectedReports: map[string]uint64{"malformed": 1},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestWhatIsEmptyIsNotNull(t *testing.T) {
	b, _ := balancer.New(balancer.Config{QueueLength: balancer.NoQueue}, nil)
	pool := read(b, nil)
	got, err := json.Marshal([]any{poolview.NewList(nil), pool.Upstreams, pool.RejectedReports, pool.Changes, pool.Queue.Length})
	if want := `[{"version":1,"pools":[]},[],{},[],0]`; err != nil || string(got) != want {
		t.Errorf("got %s and %v, want %s", got, err, want)
	}
}
