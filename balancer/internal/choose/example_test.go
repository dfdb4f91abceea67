package choose_test

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/dispatch"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/registry"
	"github.com/dwaylb/dway/staleness"
)

// examplePick is the worked example of docs/how-it-works.md.
func examplePick() (*pool.Member, choose.Trace) {
	var d dispatch.Dispatcher
	d.Init(func() time.Time { return time.Unix(0, 0) }, nil)
	d.Pool.Replace(&pool.Options{Classes: 1, MaxInFlight: 4, Limited: true, Choices: []int{3}, View: staleness.Raw},
		[]registry.Listing{{Address: "a", Weight: 1}, {Address: "b", Weight: 1}, {Address: "c", Weight: 1}, {Address: "d", Weight: 1}, {Address: "e", Weight: 2}}, nil)
	plan := d.Pool.Plan()
	for _, s := range []struct {
		address        string
		ours, reported int
	}{{"a", 0, 0}, {"b", 4, 4}, {"c", 1, 4}, {"d", 2, 2}, {"e", 3, 4}} {
		for range s.ours {
			d.Assign(s.address, 0, new(dispatch.Lease))
		}
		peers.Record(plan, s.address, &staleness.Report{Depth: float64(s.reported)}, plan.Now(), nil)
	}

	var search choose.Search
	var trace choose.Trace
	search.Init(plan, 3, &choose.Request{Tried: []string{"a"}, Trace: &trace})
	chosen, _ := search.Run()
	return chosen, trace
}

func Example() {
	chosen, trace := examplePick()
	for _, step := range trace {
		if step.Obstacle != choose.None {
			fmt.Println(step.Address, map[choose.Obstacle]string{choose.Tried: "has been tried", choose.Full: "is full"}[step.Obstacle])
		} else {
			fmt.Printf("%s holds %d at a scale of %.1f, others add %.1f, and it costs %.1f\n", step.Address, step.Ours, step.Scale, step.Others, step.Cost.First)
		}
	}
	fmt.Println(chosen.Address, "is chosen")
	// Output:
	// a has been tried
	// e holds 3 at a scale of 0.6, others add 0.6, and it costs 2.4
	// c holds 1 at a scale of 1.2, others add 3.6, and it costs 5.2
	// b is full
	// d holds 2 at a scale of 1.2, others add 0.0, and it costs 2.8
	// e is chosen
}

func TestTheManualHasTheExamplesFigures(t *testing.T) {
	page, err := os.ReadFile("../../../docs/how-it-works.md")
	if err != nil {
		t.Fatal(err)
	}
	chosen, trace := examplePick()
	var rows string
	for _, step := range trace {
		cost := fmt.Sprintf(`%.0f × %.1f.* = %.1f`, float64(step.Ours)+step.Others/step.Scale, step.Scale, step.Cost.First)
		if step.Obstacle != choose.None {
			cost = `None, .*`
		} else if step.Member == chosen {
			cost = strings.Replace(cost, "= ", `= \*\*`, 1) + `\*\*`
		}
		rows += fmt.Sprintf(`\| %s \| %d \| \d+ \| %s \|\n`, step.Address, step.Ours, cost)
	}
	if len(trace) == 0 || !regexp.MustCompile(rows).Match(page) {
		t.Errorf("the page has no table that matches %s", rows)
	}
}
