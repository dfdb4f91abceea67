package staleness_test

import (
	"fmt"
	"testing"

	"github.com/dwaylb/dway/staleness"
)

func ExampleSnapshots() {
	live := []int{0}
	view := staleness.NewSnapshots(live, 10_000, 2_000, staleness.LagAtLeast)
	for now := int64(0); now <= 32_000; {
		live[0] = int(now) // so that each copy shows when it was taken
		seen, until := view.At(now)
		if now >= 30_000 {
			fmt.Printf("from %d to %d: the snapshot of %d\n", now, until-1, seen[0])
		}
		now = until
	}
	// Output:
	// from 30000 to 31999: the snapshot of 20000
	// from 32000 to 33999: the snapshot of 22000
}

func TestSnapshotAges(t *testing.T) {
	for _, c := range []struct {
		lag, period      int64
		reading          staleness.LagReading
		youngest, oldest int64
	}{
		{0, 0, staleness.LagNearest, 0, 0},
		{0, 20, staleness.LagAtLeast, 0, 0},
		{20, 20, staleness.LagNearest, 10, 29},
		{100, 20, staleness.LagNearest, 90, 109},
		{33, 7, staleness.LagNearest, 30, 36},
		{3, 20, staleness.LagNearest, 0, 19}, // the nearest is often still to be taken
		{100, 20, staleness.LagAtLeast, 100, 119},
		{39, 20, staleness.LagAtLeast, 39, 58},
		{5, 1, staleness.LagAtLeast, 5, 5},
	} {
		live := []int{0}
		view := staleness.NewSnapshots(live, c.lag, c.period, c.reading)
		var seen []int
		var until, oldest int64
		youngest := int64(1000)
		for now := range int64(1000) {
			if live[0] = int(now); now == until {
				seen, until = view.At(now)
			}
			age := now - int64(seen[0])
			if oldest = max(oldest, age); seen[0] > 0 {
				youngest = min(youngest, age)
			}
		}
		if youngest != c.youngest || oldest != c.oldest {
			t.Errorf("%+v: ages run from %d to %d", c, youngest, oldest)
		}
	}
}

func TestLagReadingNames(t *testing.T) {
	var reading staleness.LagReading
	if err := reading.UnmarshalText([]byte("at_least")); err != nil || reading != staleness.LagAtLeast || reading.String() != "at_least" {
		t.Errorf("got %v, %v", reading, err)
	}
	if err := reading.UnmarshalText([]byte("oldest")); err == nil {
		t.Error("an unknown reading was accepted")
	}
}
