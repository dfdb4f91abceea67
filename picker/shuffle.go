package picker

import (
	"iter"
	"math/bits"
)

// smallPool is the largest pool whose order fits on the stack at a byte each.
const smallPool = 256

// Shuffled yields 0 to n − 1 in the order in which a uniform pool samples them where d is above 2.
// A loop over it is inlined, for callers that cannot afford [Pool.Pick]'s indirect calls.
//
// A random start and stride would be cheaper, but it favours the neighbours of
// unavailable candidates: with one of four down, the idle shares are 3:2:3.
func Shuffled(draw uint64, n int) iter.Seq[int] {
	return func(yield func(int) bool) {
		random := stream(draw)
		if n <= smallPool { // This is a Fisher–Yates shuffle.
			var moved [smallPool]uint8 // position i holds candidate moved[i]^i, so zeros are the identity
			for i := range n {
				if !yield(swap(&moved, i, random.below(uint64(n-i)))) {
					return
				}
			}
			return
		}
		// Walk a keyed permutation of the next power of two, which needs no memory, and skip what
		// falls outside the pool.
		width := bits.Len(uint(n - 1))
		mask, half := uint64(1)<<width-1, uint(width/2)&63
		k1, k2, k3 := random.next(), random.next(), random.next()
		for i := range mask + 1 {
			candidate := int(scramble(scramble(scramble(i, k1, mask, half), k2, mask, half), k3, mask, half))
			if candidate < n && !yield(candidate) {
				return
			}
		}
	}
}

// runShuffled enters candidates in uniformly random order until the seats are taken.
func (c *contest) runShuffled(n int, random *stream, load func(int) (Load, bool)) {
	for candidate := range Shuffled(uint64(*random), n) {
		if l, ok := load(candidate); ok {
			if c.enter(candidate, l); c.seats == 0 {
				return
			}
		}
	}
}

// swap is one step of the shuffle. It returns the candidate that is so far beyond position i, and puts
// the one at i in its place.
func swap(moved *[smallPool]uint8, i int, far uint64) int {
	here, there := uint8(i), uint8(i+int(far))
	candidate := moved[there] ^ there
	moved[there] = moved[here] ^ here ^ there
	return int(candidate)
}

// scramble permutes 0..mask: an odd multiple, a sum and a xorshift are each reversible.
func scramble(x, key, mask uint64, half uint) uint64 {
	x = (x*(key|1) + key>>32) & mask
	return x ^ x>>half
}

// stream stretches one draw into many, with the SplitMix64 generator.
type stream uint64

func (s *stream) next() uint64 {
	*s += 0x9e3779b97f4a7c15
	z := uint64(*s)
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

func (s *stream) below(n uint64) uint64 {
	scaled, _ := bits.Mul64(s.next(), n)
	return scaled
}
