package picker

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func idle(int) (Load, bool) { return Load{}, true }

func ramp(n int) []int {
	weights := make([]int, n)
	for i := range weights {
		weights[i] = 1 + i%3
	}
	return weights
}

// checkShares fails if any candidate's count is over 4.5 deviations from its share.
func checkShares(t *testing.T, pick func(draw uint64) int, picks int, want map[int]float64) {
	t.Helper()
	random := rand.NewPCG(1, 2)
	got := map[int]float64{}
	for range picks {
		got[pick(random.Uint64())]++
	}
	for candidate := range got {
		if want[candidate] == 0 {
			t.Errorf("candidate %d was picked %v times, want never", candidate, got[candidate])
		}
	}
	for candidate, share := range want {
		mean := share * float64(picks)
		if math.Abs(got[candidate]-mean) > 4.5*math.Sqrt(mean*(1-share)) {
			t.Errorf("candidate %d was picked %v times, want about %.0f", candidate, got[candidate], mean)
		}
	}
}

func TestScriptedPairs(t *testing.T) {
	depths := []float64{5, 3, 3, 9}
	load := func(i int) (Load, bool) { return Load{First: depths[i]}, true }
	for _, c := range []struct {
		draw                uint64
		first, second, want int
	}{
		{0, 0, 1, 1},
		{math.MaxUint64, 3, 2, 2},
		{1<<62 | 1<<31, 1, 2, 1},
		{2<<62 | 1<<31, 2, 1, 2},
	} {
		first, second := Pair(c.draw, 4)
		got := Uniform(4).Pick(c.draw, 2, 0, load)
		if first != c.first || second != c.second || got != c.want {
			t.Errorf("draw %#x: sampled %d and %d and chose %d, want %+v", c.draw, first, second, got, c)
		}
	}
}

func TestBeats(t *testing.T) {
	for _, c := range []struct {
		challenger, incumbent Load
		fuzz                  float64
		want                  bool
	}{
		{Load{1, 9}, Load{2, 0}, 0, true},
		{Load{2, 0}, Load{1, 9}, 0, false},
		{Load{1, 1}, Load{1, 2}, 0, true},
		{Load{1, 1}, Load{1, 1}, 0, false},
		{Load{0, 0}, Load{2, 0}, 2, false},
		{Load{0, 0}, Load{3, 0}, 2, true},
		{Load{2, 0}, Load{0, 3}, 2, true},
		{Load{2, 0}, Load{0, 2}, 2, false},
	} {
		if got := c.challenger.Beats(c.incumbent, c.fuzz); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestSamplesAreDistinct(t *testing.T) {
	random := rand.NewPCG(3, 4)
	for _, n := range []int{0, 1, 2, 3, 64, 65, 256, 257, 1000, 1024, 1025} {
		for _, pool := range []Pool{Uniform(n), Weighted(ramp(n))} {
			for _, d := range []int{-1, 1, 2, 3, 32, 100, n, n + 1, math.MaxInt} {
				var sample []int
				got := pool.Pick(random.Uint64(), d, 0, func(i int) (Load, bool) {
					sample = append(sample, i)
					return Load{First: float64(1 + i)}, true
				})
				slices.Sort(sample)
				if want := min(max(d, 1), n); len(sample) != want || len(slices.Compact(slices.Clone(sample))) != want {
					t.Fatalf("n %d, d %d: sampled %v, want %d distinct", n, d, sample, want)
				}
				if n == 0 && got != None || n > 0 && got != sample[0] {
					t.Fatalf("n %d, d %d: chose %d of %v", n, d, got, sample)
				}
			}
		}
	}
}

func TestTiesAreUnbiasedAmongTheAvailable(t *testing.T) {
	for n, available := range map[int][]int{3: {0, 1, 2}, 4: {0, 2, 3}, 200: {7, 8, 9}, 300: {0, 1, 2, 128, 299}} {
		want := map[int]float64{}
		for _, i := range available {
			want[i] = 1 / float64(len(available))
		}
		for _, d := range []int{1, 2, 3} {
			t.Run(fmt.Sprintf("n=%d,d=%d", n, d), func(t *testing.T) {
				load := func(i int) (Load, bool) { return Load{}, slices.Contains(available, i) }
				checkShares(t, func(draw uint64) int { return Uniform(n).Pick(draw, d, 0, load) }, 20000, want)
			})
		}
	}
}

// Of d distinct uniform candidates, rank r is the lowest with chance C(n-1-r, d-1) / C(n, d).
func TestWinnersFollowTheOrderStatistic(t *testing.T) {
	load := func(i int) (Load, bool) { return Load{First: float64(i)}, true }
	for _, n := range []int{10, 300} {
		for _, d := range []int{2, 4, 8} {
			want, remaining := map[int]float64{}, 1.0
			for rank := 0; rank <= n-d; rank++ {
				share := remaining * float64(d) / float64(n-rank)
				want[rank*5/n] += share
				remaining -= share
			}
			checkShares(t, func(draw uint64) int { return Uniform(n).Pick(draw, d, 0, load) * 5 / n }, 100000, want)
		}
	}
}

func TestIdleSharesFollowWeights(t *testing.T) {
	for _, d := range []int{1, 2, 32} {
		checkShares(t, func(draw uint64) int { return Weighted([]int{1, 9}).Pick(draw, d, 0, idle) },
			20000, map[int]float64{0: 0.1, 1: 0.9})

		large := Weighted(ramp(300))
		checkShares(t, func(draw uint64) int { return large.Pick(draw, d, 0, idle) % 3 },
			10000, map[int]float64{0: 1.0 / 6, 1: 2.0 / 6, 2: 3.0 / 6})

		heaviestDown := func(i int) (Load, bool) { return Load{}, i != 1 }
		checkShares(t, func(draw uint64) int { return Weighted([]int{1, 1000, 3}).Pick(draw, d, 0, heaviestDown) },
			20000, map[int]float64{0: 0.25, 2: 0.75})
	}
}

func TestFindsTheOnlyAvailableCandidate(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	for _, pool := range []Pool{Uniform(10000), Weighted(ramp(10000))} {
		for range 50 {
			only := random.IntN(10000)
			if got := pool.Pick(random.Uint64(), 2, 0, func(i int) (Load, bool) { return Load{}, i == only }); got != only {
				t.Fatalf("chose %d, want %d", got, only)
			}
		}
		if got := pool.Pick(1, 2, 0, func(int) (Load, bool) { return Load{}, false }); got != None {
			t.Fatalf("chose %d where none is available", got)
		}
	}
}

// Depths 0, 2 and 4 at fuzz 2: only 0 can unseat 4, so 4 never wins and 2 wins only from the front.
func TestFuzzScansInRandomOrder(t *testing.T) {
	load := func(i int) (Load, bool) { return Load{First: float64(2 * i)}, true }
	checkShares(t, func(draw uint64) int { return Uniform(3).Pick(draw, 3, 2, load) },
		30000, map[int]float64{0: 2.0 / 3, 1: 1.0 / 3})
}

func TestSamplingStopsAtAnIdleCandidate(t *testing.T) {
	loads, asked := []Load{{1, 0}, {0, 1}, {0, 0}}, 0
	Uniform(100).Pick(1, 50, 0, func(int) (Load, bool) {
		asked++
		return loads[min(asked, 3)-1], true
	})
	if asked != 3 {
		t.Errorf("asked about %d candidates", asked)
	}
}

func TestPickAllocatesNothing(t *testing.T) {
	for _, pool := range []Pool{Uniform(10), Uniform(1000), Weighted(ramp(1000))} {
		for _, d := range []int{2, 100} {
			if allocs := testing.AllocsPerRun(20, func() { pool.Pick(7, d, 0, idle) }); allocs != 0 {
				t.Errorf("d %d: %v allocations", d, allocs)
			}
		}
	}
}

func TestFirstIsWhereALargerSampleBegins(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, pool := range []Pool{{}, Uniform(1), Uniform(2), Uniform(256), Uniform(257), Weighted([]int{1, 5, 2})} {
		for range 100 {
			draw, want := random.Uint64(), None
			pool.Pick(draw, 48, 0, func(i int) (Load, bool) {
				if want == None {
					want = i
				}
				return Load{First: 1}, true
			})
			if got := pool.First(draw); got != want {
				t.Fatalf("%+v: First gives %d, and Pick begins at %d", pool, got, want)
			}
		}
	}
}

func TestFirstOfIsTheEarliestOfASetInALargerSample(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, pool := range []Pool{{}, Uniform(1), Uniform(5), Uniform(64)} {
		for range 100 {
			draw, set := random.Uint64(), random.Uint64()&random.Uint64()
			want := pool.Pick(draw, 48, 0, func(i int) (Load, bool) { return Load{}, set>>i&1 != 0 })
			if got := pool.FirstOf(draw, set); got != want {
				t.Fatalf("%+v: FirstOf gives %d of %b, and Pick %d", pool, got, set, want)
			}
		}
	}
	if got := Uniform(65).FirstOf(1, 1); got != None {
		t.Errorf("a pool that no set can describe gives %d", got)
	}
}
