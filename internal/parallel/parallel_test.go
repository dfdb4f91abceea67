package parallel_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/dwaylb/dway/internal/parallel"
)

func ExampleMap() {
	squares, _, err := parallel.Map(context.Background(), 5, func(_ context.Context, i int) (int, error) {
		return i * i, nil
	})
	fmt.Println(squares, err)
	// Output: [0 1 4 9 16] <nil>
}

func TestCancelKeepsWhatFinished(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	results, finished, err := parallel.Map(ctx, 10000, func(ctx context.Context, i int) (int, error) {
		if i > 0 {
			<-ctx.Done()
			return -1, ctx.Err()
		}
		cancel()
		return 7, nil
	})
	if !errors.Is(err, context.Canceled) || results[0] != 7 || !finished[0] || slices.Contains(finished[1:], true) {
		t.Errorf("got %v, %v, %v", results[:3], finished[:3], err)
	}
}

func TestFirstErrorStopsTheRest(t *testing.T) {
	broken := errors.New("broken")
	_, _, err := parallel.Map(t.Context(), 10000, func(ctx context.Context, i int) (int, error) {
		if i == 0 {
			return 0, broken
		}
		<-ctx.Done()
		return 0, ctx.Err()
	})
	if !errors.Is(err, broken) {
		t.Errorf("got %v, want %v", err, broken)
	}
}
