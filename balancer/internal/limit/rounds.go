package limit

import "math"

const (
	// headroom covers the error of the fit, and the requests that are on the network.
	headroom = 1.1
	// A round takes 2 answers for each slot, and for 6 slots at least. After a step of the limit,
	// 1.5 for each slot are passed over first, since they still show the limit before.
	roundLength, fewestSlots, settleLength = 2, 6, 1.5
	// Once in so many full rounds the limit is lifted, and it dips to between deepestDip and dip times
	// the knee. While the plausible knees differ by the factor vague, it dips in every other round.
	// A knee that has just moved is tried further in the same direction.
	liftEvery, dipEvery, vague, deepestDip, dip, lift = 18, 36, 1.6, 0.5, 0.85, 1.5
	// With no bend in the curve, the knee grows by a factor between these: the flatter, the faster.
	leastGrowth, mostGrowth = 1.3, 2
)

// endRound moves the knee to where the curve has it, and sets the limit for the next round.
func (f *Finder) endRound(fit *fit, depth Depth) {
	before, flat := f.knee, -float64(fit.evidence[stepOf(int(f.knee/2))]) // against a far lower knee
	switch {
	case !fit.bends():
		f.knee = unlessUnused(f.knee*min(leastGrowth+max(flat/2, 0), mostGrowth), float64(depth.in(f.view)))
	case f.knee == 0:
		f.view, f.knee = fit.view, depthAt(fit.upper)
	case f.full == 0 && fit.view == f.view && depthAt(fit.upper) < f.knee:
		// A limit that nobody reaches is not being tested, so it does not fall.
	default:
		f.view, f.knee = fit.view, min(depthAt(fit.upper), 2*f.knee+float64(depth.Streams))
	}
	limit, lower := math.Ceil(headroom*f.knee), depthAt(fit.lower)
	switch f.fullRounds++; {
	case !fit.bends() || f.limit == 0 || f.full < 0.8*f.seen:
		f.fullRounds = 0
	case f.fullRounds%liftEvery == liftEvery-1 || dip*f.knee > before:
		limit = math.Floor(lift*f.knee) + 1
	case f.fullRounds%dipEvery == 0 || (f.fullRounds%2 == 0 || f.knee < dip*before) && f.knee > vague*lower:
		limit = math.Ceil(f.knee * min(max(math.Sqrt(lower/f.knee), deepestDip), dip))
	}
	if limit < dip*float64(depth.in(f.view)) || f.full > f.seen/2 && limit*dip > f.limit {
		f.settling = settleLength * limit
	}
	f.beginRound(limit)
}

// Workers returns how many requests a server works on at once, given the limit that was found for it.
func Workers(limit int) int { return min(max(int(float64(limit)/headroom+1e-9), 1), limit) }

func (f *Finder) beginRound(limit float64) {
	f.limit, f.length, f.seen, f.full = limit, roundLength*max(limit, fewestSlots), 0, 0
}

// meetFlood gives a server its first limit, if the pool has been flooded. One that gives few answers starts lower.
func (f *Finder) meetFlood() {
	p, flood := f.pool, f.pool.floods.Load()
	if f.flood.Load() != flood && f.knee == 0 {
		if p.flood != flood {
			p.flood, p.knee = flood, p.curve.afterFlood(float64(p.enough.Load()))
		}
		if f.curve.trial.lead[0] < -mostVote { // One server's answers are too few to have shown a change of cost.
			f.curve = curve{}
		}
		share := min(math.Exp(f.gapMargin())/f.gap, 1)
		f.view, f.knee, f.fullRounds = besideStreams, f.curve.afterFlood(max(share*p.knee, 1)), 0
		f.beginRound(math.Ceil(headroom * f.knee))
		f.settling = settleLength * f.limit
		f.publish()
	}
	f.flood.Store(flood)
}

// unlessUnused drops a limit that is far above the depth.
func unlessUnused(limit, depth float64) float64 {
	if limit > 4*depth+8 {
		return 0
	}
	return limit
}
