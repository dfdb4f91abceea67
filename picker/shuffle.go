package picker

import "math/bits"

// smallPool is the largest pool whose order fits on the stack at a byte each.
const smallPool = 256

// runShuffled enters candidates in uniformly random order until the seats are taken.
//
// A random start and stride would be cheaper, but it favours the neighbours of
// unavailable candidates: with one of four down, the idle shares are 3:2:3.
func (c *contest) runShuffled(n int, random *stream, load func(int) (Load, bool)) {
	if n <= smallPool {
		c.runSmall(n, random, load)
	} else {
		c.runLarge(n, random, load)
	}
}

// runSmall is a Fisher–Yates shuffle that stops early.
func (c *contest) runSmall(n int, random *stream, load func(int) (Load, bool)) {
	var moved [smallPool]uint8 // position i holds candidate moved[i]^i, so zeros are the identity
	for i := 0; i < n && c.seats > 0; i++ {
		candidate := swap(&moved, i, random.below(uint64(n-i)))
		if l, ok := load(candidate); ok {
			c.enter(candidate, l)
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

// runLarge walks a keyed permutation of the next power of two, which needs no
// memory, and skips what falls outside the pool.
func (c *contest) runLarge(n int, random *stream, load func(int) (Load, bool)) {
	width := bits.Len(uint(n - 1))
	mask, half := uint64(1)<<width-1, uint(width/2)&63
	k1, k2, k3 := random.next(), random.next(), random.next()
	for i := uint64(0); i <= mask && c.seats > 0; i++ {
		candidate := int(scramble(scramble(scramble(i, k1, mask, half), k2, mask, half), k3, mask, half))
		if candidate >= n {
			continue
		}
		if l, ok := load(candidate); ok {
			c.enter(candidate, l)
		}
	}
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
