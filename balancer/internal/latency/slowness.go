package latency

import (
	"cmp"
	"math"
	"time"
)

// learnSlowness updates a server's mean excess, and finds it slow or not.
func (m *Model) learnSlowness(r *Record, s *Sample, excess, depth float64) {
	// Our requests that are at a server together share its luck, as in a pause, so between
	// them they count as one sample. Otherwise one long request condemns the server that it holds up.
	weight := 1 / float32(s.Own+1)
	r.weight = clamp(r.weight+weight, 0, mostWeight)
	gain, deviation := weight/r.weight, m.deviation
	highest := max(r.excess, 0) + float32(clip*deviation)
	r.excess += gain * (min(float32(excess), highest) - r.excess)
	r.depth += clamp(gain, 0.05, 1) * (float32(depth) - r.depth)

	latency := float64(s.Latency)
	if s.Kind != nil {
		latency = m.toUsualMix(s.Kind, latency)
	}
	// Evidence fades while a server gets few requests, but a shown mean of one or two would jump about.
	if gain > 1.0/leastShown {
		gain = min(gain, 1/min(r.samples, leastShown))
	}
	mean := r.mean.load()
	if mean == 0 {
		mean = latency
	}
	r.mean.store(mean + float64(gain)*(tame(latency, mean)-mean))

	allowance := m.allowance(r)
	if deviations := (excess - allowance) * m.perDeviation; deviations > usualExcess || r.proof.bits.Load() != 0 {
		r.prove(float64(weight) * (clamp(deviations, -clip, clip) - usualExcess))
	}
	unexplained := float64(r.excess) - allowance
	beyond, chance := unexplained-equalSpeed, significant*deviation
	if beyond <= 0 || beyond*beyond*float64(r.weight) <= chance*chance || float64(r.samples) < m.leastSamples() {
		r.slowBy.set(0)
		return
	}
	standardError := deviation / math.Sqrt(float64(r.weight))
	certainty := beyond / (significant * standardError)
	// The finding lasts until the evidence has faded to where chance would explain it. With one length
	// for all, 4 proxies on unequal servers had 7% more mean latency. But after an answer that came
	// about as soon as a peer's would, the server may have healed.
	var until float64
	if excess-allowance > unexplained/3 {
		until = m.age + min(2*math.Log(certainty), longestFinding)
	}
	r.slowUntil.Store(uint64(until * ticksPerMemory))
	// Taking off a standard error spares a server that chance has made look slow. Without that, four
	// proxies with a slow store had 7% more mean latency.
	r.slowBy.store(math.Expm1(unexplained - standardError))
}

// toUsualMix scales a latency from its route to the pool's usual request, for the mean that operators
// see. Otherwise a slow server, which gets few requests and so few of the long ones, can look quick.
// Divisions are kept out of the usual case, where they cost a pick 4%.
func (m *Model) toUsualMix(k *Kind, latency float64) float64 {
	if k.samples < scaleWindow {
		k.mean += (tame(latency, cmp.Or(k.mean, latency)) - k.mean) / float64(k.samples)
	} else {
		k.mean += (tame(latency, k.mean) - k.mean) * (1.0 / scaleWindow)
	}
	if k.samples < scaleWindow || m.samples%refreshEvery == 0 {
		k.scale = (m.mean + 1) / (k.mean + 1)
	}
	return latency * k.scale
}

// prove adds to the proof that a server is slow, or takes from it.
func (r *Record) prove(deviations float64) {
	if r.samples <= firstSamples {
		deviations *= 2
	}
	r.proof.store(clamp(r.proof.load()+proofStep*deviations, 0, mostProof))
}

// allowance returns the excess that a server's weight explains. It is counted from the heaviest
// server that has answered lately, since one that is down excuses none of the others.
func (m *Model) allowance(r *Record) float64 {
	own := r.allowance.load()
	if own <= m.heaviest || m.samples-m.heaviestAt > scaleWindow {
		m.heaviest, m.heaviestAt = own, m.samples
	}
	return own - m.heaviest
}

// leastSamples asks for more where answers take only a few milliseconds, since several in a
// row can then be held up by the proxy's own machine: 13 at 2 ms, and 3 above 20 ms.
func (m *Model) leastSamples() float64 {
	return min(leastSamples+math.Floor(20*jitter/(m.mean+1)), scoreWindow)
}

// Slowness returns the factor, 1 or more, by which a server's depth should count more
// than its peers'.
func (m *Model) Slowness(r *Record, now time.Duration) float64 {
	slowness, since := 1.0, r.waiting.Load()
	// Once a finding has lapsed, the server is tried with one request at a time.
	if since != 0 || m.clock.Load() < r.slowUntil.Load() {
		slowness += r.slowBy.load()
	}
	if patience := m.patience.Load(); since != 0 && patience != 0 {
		if waits := float64(int64(now)-since) / float64(patience); waits < longestSilence {
			slowness = max(slowness, min(waits, mostForSilence))
		}
	}
	return slowness
}

// Costs returns what a slowness makes of a server's cost: how much each request that it
// holds counts, and what is added for the next one.
//
// Where requests run side by side, slowness counts in full. Where they wait their turn, a
// line at the quick servers delays all later requests too, so it pays to keep a slow server
// busy even when that is worse for the request at hand. Slowness then counts once, and by half.
func (m *Model) Costs(slowness float64) (each, next float64) {
	parallel := m.parallel.load()
	return 1 + (slowness-1)*parallel, (slowness - 1) * (1 + parallel) / 2
}

// Due returns the time before which a request must have been sent to be overdue now.
func (m *Model) Due(now time.Duration) time.Duration {
	if patience := time.Duration(m.patience.Load()); patience != 0 {
		return max(now-patience, 0)
	}
	return 0
}
