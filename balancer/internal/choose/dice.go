package choose

import (
	"math/bits"
	"time"
)

// dice stretches a search's one random number into many. Each is named by an index, so
// asking twice, or in another order, gives the same answers.
type dice uint64

// These indexes name the dice that belong to a search as a whole.
const groupDie, windowDie, cautionDie, zoneDie = -2, -3, -4, -5

// Each candidate has dice too, which are named by one of these plus its index.
const noiseDice, peersDice, warmthDice = 0, 1 << 24, 2 << 24

// DrawAt makes a random number of a time, for a search that must not use up one of the balancer's own.
func DrawAt(now time.Duration) uint64 { return dice(now).bits(0) }

func (d dice) bits(index int) uint64 {
	high, low := bits.Mul64(uint64(d)^0xa0761d6478bd642f, (uint64(index)+1)*0x9e3779b97f4a7c15)
	high, low = bits.Mul64(high^low, 0xe7037ed1a0b428db)
	return high ^ low
}

// chance returns a number from 0 to 1.
func (d dice) chance(index int) float64 { return float64(d.bits(index)>>11) / (1 << 53) }

// below returns a whole number from 0 to n − 1.
func (d dice) below(index, n int) int { return int(d.bits(index) >> 32 * uint64(n) >> 32) }

// bell returns a near-normal variate: the sum of three uniform ones from -1 to 1,
// each of variance ⅓.
func (d dice) bell(index int) float64 {
	const width = 21
	const mask = 1<<width - 1
	random := d.bits(index)
	return float64(int64(random&mask+random>>width&mask+random>>(2*width)&mask))/(1<<(width-1)) - 3
}
