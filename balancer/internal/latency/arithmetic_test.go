package latency

import (
	"math"
	"testing"
)

func TestTheQuickLogarithmIsClose(t *testing.T) {
	for x := 1.0; x < 1e18; x *= 1.013 {
		if got := log(x); math.Abs(got-math.Log(x)) > 0.001 {
			t.Fatalf("the logarithm of %v is %v, not %v", x, math.Log(x), got)
		}
	}
}

func TestARankedFloatKeepsItsValueAndItsOrder(t *testing.T) {
	var before int32 = math.MinInt32
	for _, value := range []float64{-math.MaxFloat32, -2, -0.25, -math.SmallestNonzeroFloat32, 0, math.SmallestNonzeroFloat32, 0.25, 2, math.MaxFloat32} {
		var f rankedFloat
		if f.store(value); f.load() != value || f.rank.Load() <= before {
			t.Errorf("%v is read as %v, and has rank %d after %d", value, f.load(), f.rank.Load(), before)
		}
		before = f.rank.Load()
	}
}
