package balancer

import (
	"math"
	"sync/atomic"
	"time"
)

// A server that fails at once has the shortest queue, so depth alone would feed it
// the most. Its depth is therefore multiplied by how much more it fails than the
// best of its peers, until a hold since its last failure has passed. Then it
// competes as usual, and its next outcomes renew the penalty or wear it away.
const (
	// The recent rate follows about the last 8 outcomes, and the usual rate the last 64.
	recentGain, usualGain = 1.0 / 8, 1.0 / 64
	// forgiven is just above the recent rate after one failure, which costs nothing.
	forgiven = 0.13
	// shunnedAbove is the severity from which a server is the last resort: after
	// seven failures in a row, among peers that have none.
	shunnedAbove = 0.5
	// fullHold brings a healed server back within 5 s, and costs one probe that often.
	// It applies from a severity of ⅓, after five failures in a row.
	fullHold = 5 * time.Second
	// heldTurns lengthens the hold where requests are few or long: a server also
	// sits out this many of its turns, so probes take at most ⅛ of its share.
	heldTurns = 8
	// baselineSample bounds the search for the best peer in a large pool.
	baselineSample = 32
	// negligible is the rate that rounds to 0, after which successes write nothing.
	negligible = 1e-3
)

type health struct {
	rates    atomic.Uint64 // recent and usual failure rate, as float32 bits
	failedAt atomic.Int64  // 0 once the hold has passed
	turns    atomic.Uint32 // samples that it has led since failedAt, one for each share
	down     atomic.Bool   // by the host's latest verdict
}

func (h *health) clear() bool { return h.failedAt.Load() == 0 }

func unpackRates(word uint64) (recent, usual float64) {
	return float64(math.Float32frombits(uint32(word >> 32))), float64(math.Float32frombits(uint32(word)))
}

// record moves the rates toward 1 for a failure, or toward 0 for a success.
func (h *health) record(toward float64) {
	for {
		word := h.rates.Load()
		recent, usual := unpackRates(word)
		recent += recentGain * (toward - recent)
		usual += usualGain * (toward - usual)
		var next uint64
		if max(recent, usual) >= negligible {
			next = uint64(math.Float32bits(float32(recent)))<<32 | uint64(math.Float32bits(float32(usual)))
		}
		if h.rates.CompareAndSwap(word, next) {
			return
		}
	}
}

// severity is how much more the server fails than the baseline, from 0 to 1,
// beyond what chance explains.
func (h *health) severity(baseline float64) float64 {
	recent, _ := unpackRates(h.rates.Load())
	chance := math.Sqrt(baseline * (1 - baseline) * recentGain / (2 - recentGain))
	tolerated := baseline + forgiven + 3*chance
	if recent <= tolerated {
		return 0
	}
	return (recent - tolerated) / (1 - tolerated)
}

// penalty is the severity while the hold lasts, and 0 afterwards.
func (h *health) penalty(baseline float64, now time.Duration) float64 {
	failedAt := time.Duration(h.failedAt.Load())
	if failedAt == 0 {
		return 0
	}
	severity := h.severity(baseline)
	share := min(3*severity, 1)
	if float64(now-failedAt) >= share*float64(fullHold) && float64(h.turns.Load()) >= share*heldTurns {
		return 0
	}
	return severity
}

// passOver is penalty for a pick that has sampled the server.
func (h *health) passOver(baseline float64, now time.Duration, leads bool) float64 {
	failedAt := h.failedAt.Load()
	if leads {
		h.turns.Add(1)
	}
	severity := h.penalty(baseline, now)
	if severity == 0 {
		h.failedAt.CompareAndSwap(failedAt, 0)
	}
	return severity
}

// penalise multiplies a depth: by 1.5 at a severity of 0.1, and by 16 at 0.5. It adds
// whole requests only, as in an idle pool any fraction would lose every tie.
func penalise(depth, severity float64) float64 {
	spared := max(1-severity, 0.01)
	factor := 1 / (spared * spared * spared * spared)
	return max(depth, 0)*factor + math.Floor(factor-1)
}

func (b *Balancer) baselineRate() float64 { return float64(math.Float32frombits(b.baseline.Load())) }

func (b *Balancer) recordFailure(s *server) {
	s.failures.Add(1)
	s.health.record(1)
	// The baseline moves on failures only. If successes lowered it, then of servers
	// that heal together, the last to be tried would seem to be failing alone.
	baseline := 1.0
	candidates := b.plan.Load().candidates
	start := int(b.draw() >> 33)
	for i := range min(len(candidates), baselineSample) {
		if peer := &candidates[(start+i)%len(candidates)].health; !peer.down.Load() {
			// The usual rate keeps a lucky run from passing for good health.
			recent, usual := unpackRates(peer.rates.Load())
			baseline = min(baseline, max(recent, usual))
		}
	}
	b.baseline.Store(math.Float32bits(float32(baseline)))
	s.health.turns.Store(0)
	s.health.failedAt.Store(int64(b.now()))
}

func (b *Balancer) recordSuccess(s *server) {
	wasShunned := s.health.severity(b.baselineRate()) > shunnedAbove
	s.health.record(0)
	if wasShunned {
		b.startRamp(b.plan.Load(), s)
	}
}

func (b *Balancer) noteDown(p *plan, s *server, down bool) {
	if !s.health.down.CompareAndSwap(!down, down) {
		return
	}
	if down {
		b.findWarmest(p)
	} else {
		b.startRamp(p, s)
	}
}
