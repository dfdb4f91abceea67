package limit

import "math"

const (
	// A block counts as 96 answers at most, with a variance of 0.25 at least, and gives no more
	// evidence than mostVote. A change of cost, or a pause of the machine, thus proves nothing.
	mostVoters, leastVariance, mostVote = 96, 0.25, 2.5
	// A knee is upheld at this lead, and its curve is dropped at minus refuted.
	upheld, mostLead, refuted = 9, 15, 6
	// A slight overload hardly varies within a block. It shows as 6 blocks of growth, to 6 times the knee.
	// Votes against the knee call for as many blocks more.
	creep = 6
	// Latency has changed if it is off by 28% plus 4 standard errors, at depths that are well known.
	// Short blocks are taken together, up to 128 answers.
	leastChange, sureChange, changeMemory = 0.25, 4, 128
	// A rise at a constant depth needs less, since one that is missed looks like a lower knee at every step down.
	leastRise, sureRise = 0.45, 2.7
)

// trial tests a curve on the answers that come after it was fitted, in blocks of two latencies.
// A block votes by whether its own answers were slower at its greater depths.
type trial struct {
	knee             fit // as the block began
	answers, logTook float64
	// One vote goes by the depth at which requests were sent, and the other by that at which they
	// ended. Quick requests end first, so a falling load misleads the first, and a rising one the second.
	votes [2]sums
	lead  [2]float64
	// So many answers came at familiar depths. Their misses add up, as do the doublings of depth in their time.
	// shifts counts those for which it changed at all.
	familiar, missed, moved, shifts float64
	// growing counts the blocks that were longer, and so deeper, than the last, less those that were not.
	growing, last float64
}

// proven reports whether a server that is at a depth should get its first limit.
func (c *curve) proven(depth Depth) bool {
	t, beyond := &c.trial, float64(depth.in(c.fit.view))/depthAt(c.fit.upper)
	creeps := beyond > creep && t.growing+min(t.lead[0], 0) >= creep
	return c.fit.top > proof && (creeps || beyond >= 1 && t.lead[0] > upheld && t.lead[1] > upheld/2.0)
}

func (t *trial) expect(miss float64, stepsMoved int) {
	t.familiar, t.missed, t.moved = t.familiar+1, t.missed+miss, t.moved+float64(stepsMoved)/perDoubling
	t.shifts += min(math.Abs(float64(stepsMoved)), 1)
}

// add takes an answer, and reports whether the curve still holds.
func (t *trial) add(c *curve, logTook float64, sent, ended Depth, together int) (holds bool) {
	for i, depth := range [...]Depth{sent, ended} {
		t.votes[i].add(t.knee.slowdown(depth), logTook, 1)
	}
	if t.answers, t.logTook = t.answers+1, t.logTook+logTook; t.answers < max(2*float64(together), 32) {
		return true
	}
	next := trial{knee: c.fit, last: t.answers, growing: min(max(t.growing+math.Copysign(1, t.answers-t.last-1), 0), creep+refuted)}
	for i := range t.votes {
		vote := t.votes[i].gain(t.answers, t.logTook/t.answers) * min(mostVoters/t.answers, 1) / max(c.noise(), leastVariance)
		if c.fit.bends() {
			next.lead[i] = min(max(t.lead[i]+min(max(vote, -mostVote), mostVote), -refuted), mostLead)
		}
	}
	missed, chance := math.Abs(t.missed)-math.Abs(t.moved), math.Sqrt(c.noise()*t.familiar)
	risen := t.missed > 0 && t.shifts < t.familiar/4 && missed > max(leastRise*t.familiar, sureRise*chance)
	changed := t.familiar > t.answers/2 && (risen || missed > leastChange*t.familiar+sureChange*chance)
	kept := max(1-t.answers/changeMemory, 0)
	next.familiar, next.missed, next.moved, next.shifts = kept*t.familiar, kept*t.missed, kept*t.moved, kept*t.shifts
	*t = next
	return !changed && max(t.lead[0], t.lead[1]) > -refuted
}
