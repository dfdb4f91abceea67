package latency

import (
	"math"
	"sync/atomic"
)

// Every request is learned from, so these stand in for functions that are exact but slower.

// log is the natural logarithm of a number from 1 up, to within 0.001.
func log(x float64) float64 {
	bits := math.Float64bits(x)
	exponent, fraction := float64(int(bits>>52)-1023), float64(int64(bits&(1<<52-1)))/(1<<52)
	return exponent*math.Ln2 + 0.9862*fraction + fraction*fraction*(0.1102*fraction-0.40325)
}

// fade is near e to the power of −age.
func fade(age float64) float32 {
	if age > 20 {
		return 0
	}
	return float32(1 / (1 + age*(1+age*(0.5+age*(1.0/6+age*(1.0/24))))))
}

// clamp does the work of min and max, which must also handle NaN.
func clamp[T float32 | float64](x, low, high T) T {
	if x < low {
		return low
	} else if x > high {
		return high
	}
	return x
}

// atomicFloat has single precision, to keep what a pick reads in one cache line.
type atomicFloat struct{ bits atomic.Uint32 }

func (f *atomicFloat) load() float64       { return float64(math.Float32frombits(f.bits.Load())) }
func (f *atomicFloat) store(value float64) { f.bits.Store(math.Float32bits(float32(value))) }

// set is store for a value that seldom changes. Reading first is cheaper than writing.
func (f *atomicFloat) set(value float64) {
	if bits := math.Float32bits(float32(value)); f.bits.Load() != bits {
		f.bits.Store(bits)
	}
}

// rankedFloat is like atomicFloat, but is stored as a whole number that rises with its value.
type rankedFloat struct{ rank atomic.Int32 }

func (f *rankedFloat) load() float64 {
	return float64(math.Float32frombits(uint32(swapSigning(f.rank.Load()))))
}

func (f *rankedFloat) store(value float64) {
	f.rank.Store(swapSigning(int32(math.Float32bits(float32(value)))))
}

// swapSigning turns a float's sign and magnitude into two's complement, and back.
func swapSigning(bits int32) int32 {
	if bits < 0 {
		return math.MinInt32 - bits
	}
	return bits
}
