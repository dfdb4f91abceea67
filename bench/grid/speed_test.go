package main

import (
	"context"
	"strings"
	"testing"
	"time"
)

func TestSpeedsAreComparedByTheirLeastTimes(t *testing.T) {
	disturbed := func(least time.Duration, quietRound int) timer {
		round := 0
		return func(context.Context, string) (time.Duration, error) {
			if round++; round == quietRound {
				return least, nil
			}
			return time.Minute, nil
		}
	}
	var out strings.Builder
	err := compareSpeeds(t.Context(), &out, disturbed(2*time.Second, 2), disturbed(time.Second, speedRounds), []string{"--servers 3"})
	if want := "| `--servers 3` | 2.000 | 1.000 | 0.50 |\n"; err != nil || !strings.HasSuffix(out.String(), want) {
		t.Errorf("got %v and:\n%swant the row %s", err, &out, want)
	}
}
