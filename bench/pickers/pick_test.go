package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/go-kratos/kratos/v2/selector"
	"github.com/go-kratos/kratos/v2/selector/p2c"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/staleness"
)

// picks makes n picks, and ends each at once. The loop is its own, so that no
// indirect call is added to both sides of a ratio.
type picks func(n int) error

var pickers = []struct {
	name  string
	build func(tb testing.TB, addresses []string) picks
}{
	{dwayTwo, dwayPicks(balancer.Config{Choices: []int{2}, View: staleness.Local})},
	{dwayAuto, dwayPicks(balancer.Config{})},
	{"bare", barePicks},
	{"grpc", grpcPicks},
	{"kratos", kratosPicks},
}

func BenchmarkPick(b *testing.B) {
	for _, servers := range poolSizes {
		for _, p := range pickers {
			run := sync.OnceValue(func() picks { return p.build(b, addresses(servers)) })
			for _, mode := range modes {
				goroutines := 1
				if mode == "parallel" {
					goroutines = runtime.GOMAXPROCS(0)
				}
				b.Run(pickCase(mode, servers, p.name), func(b *testing.B) { timePicks(b, run(), goroutines) })
			}
		}
	}
}

func timePicks(b *testing.B, run picks, goroutines int) {
	b.ReportAllocs()
	b.ResetTimer()
	var running sync.WaitGroup
	for i := range goroutines {
		running.Go(func() {
			if err := run((b.N + i) / goroutines); err != nil {
				b.Error(err)
			}
		})
	}
	running.Wait()
}

// addresses are never dialled.
func addresses(n int) []string {
	all := make([]string, n)
	for i := range all {
		all[i] = fmt.Sprint("127.0.0.1:", 10_000+i)
	}
	return all
}

func dwayPicks(config balancer.Config) func(testing.TB, []string) picks {
	return func(tb testing.TB, addresses []string) picks {
		pool, err := balancer.New(config, balancer.Servers(addresses...))
		if err != nil {
			tb.Fatal(err)
		}
		return func(n int) error {
			for range n {
				lease, err := pool.Pick(balancer.Request{})
				if err != nil {
					return err
				}
				lease.End(balancer.Success)
			}
			return nil
		}
	}
}

// barePicks is the work that no picker avoids at d = 2: a draw, two loads and two adds.
func barePicks(_ testing.TB, addresses []string) picks {
	counters := make([]struct {
		atomic.Int64
		_ [56]byte // a cache line each, so that cores contend only for the same server
	}, len(addresses))
	return func(n int) error {
		for range n {
			i, j := picker.Pair(rand.Uint64(), len(counters))
			if counters[j].Load() < counters[i].Load() {
				i = j
			}
			counters[i].Add(1)
			counters[i].Add(-1)
		}
		return nil
	}
}

func kratosPicks(_ testing.TB, addresses []string) picks {
	var nodes []selector.Node
	for _, address := range addresses {
		nodes = append(nodes, selector.NewNode("http", address, nil))
	}
	pool, ctx := p2c.New(), context.Background()
	pool.Apply(nodes)
	return func(n int) error {
		for range n {
			_, done, err := pool.Select(ctx)
			if err != nil {
				return err
			}
			done(ctx, selector.DoneInfo{})
		}
		return nil
	}
}

func TestEveryPickerPicks(t *testing.T) {
	for _, p := range pickers {
		if err := p.build(t, addresses(10))(100); err != nil {
			t.Errorf("%s: %v", p.name, err)
		}
	}
}
