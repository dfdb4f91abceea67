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
