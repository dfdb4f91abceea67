package latency

import "time"

const (
	// The logarithm is of the latency plus half the pool's mean plus jitter. Without them,
	// differences between very short times, which matter to no one, would weigh the most.
	jitter = float64(time.Millisecond)

	// levelWindow is the number of samples that the pool's level follows. It is shorter
	// than a server's window, so that no server is blamed for a change that affects all.
	levelWindow = 32
	// scaleWindow is the same for the mean, the variance and the rate, which change slowly.
	scaleWindow = 256
	// From this slope on, requests count as waiting their turn. It is well below 1, because
	// depths that are known only roughly flatten the slope.
	queuedSlope = 0.25
	// priorDeviation is that of exponential service times. It counts as one sample.
	priorDeviation = 0.5
	// slopeGain settles the effect of depth in a few hundred samples.
	slopeGain = 0.01

	// A score is the mean of a server's last 25 or so samples, of which the first
	// 6 are taken to have been average. Shorter windows divide the pool less firmly.
	scoreWindow, scorePrior = 25, 6

	// Evidence of slowness fades by a factor of e in 5 s, 10 mean latencies or 256 samples,
	// whichever takes longest. That is one unit of the model's clock.
	memoryTime, memoryLatencies, memorySamples = float64(5 * time.Second), 10, 256
	ticksPerMemory                             = 1 << 20

	// leastShown is the fewest samples that a server's mean for operators covers, once it has so many.
	leastShown = 6

	// tiny keeps a mean of zeros from sinking into the subnormal numbers, which are slow to compute with.
	tiny = 1e-12

	// refreshEvery is how many samples pass between updates of what picks read of the pool.
	refreshEvery = 16
)

// These decide which servers are slow.
const (
	// equalSpeed is the excess of a server that takes a tenth longer than its peers.
	equalSpeed = 0.07
	// A server is slow if its excess is this many standard errors beyond that. At any
	// moment, chance then puts well under 1% of equal servers there.
	significant = 2.5
	// No sample counts as more than that many deviations above its server's mean, and a
	// finding needs 3 of them. A new connection or a hiccup of the machine then makes none.
	clip, leastSamples = significant, 3
	// mostWeight keeps a long history from hiding a change.
	mostWeight = 32
	// longestFinding, on the model's clock, has a slow server tried again within about 10 s.
	longestFinding = 2

	// For operators, each sample adds the deviations by which it is beyond usualExcess to a proof that
	// does not fade with time. It takes four of the slowest samples to complete it. A server that is
	// slow from the start gets few, so its first ones count double.
	usualExcess, proofStep, mostProof, firstSamples = 1, 0.17, 1.7, 5

	// A server that has been silent for an excessive time counts as up to 8 times slower. That ends
	// after 100 such waits, since it may just hold requests that are meant to wait.
	mostForSilence, longestSilence = 8, 100
	// Where more requests than this share are never answered, silence says more of them than of a server.
	oftenLost = 0.02
)

// Only a share of picks prefer a server by its score. The rest are a control group, and the
// share rises and falls with how much sooner the first group is answered.
const (
	// The share is never 0, so that a gain can be noticed, nor 1, so that its end can.
	leastShare, mostShare = 0.05, 0.98
	// worthwhile is the least gain that is worth an uneven spread, in the units of a score.
	worthwhile = 0.1
	// The lead sums the gain beyond that, and gives the most share from 1 on. It starts
	// above that, because the gain appears only once the proxies have parted.
	fullLead = 1.5
	// leadStep is divided by the number of servers plus 8. Where nothing is gained, the
	// lead is then gone after 150 requests for each of those.
	leadStep = 0.1
	// Where latencies vary less than exponential ones do, fewer samples are needed. At the usual
	// pace, one proxy with steady servers would spread its requests unevenly for too long.
	usualVariance, mostHaste = 0.3, 6
	// The share applies in full from 2.5 requests in flight on average, and not at all up to
	// 1.25. With so few there is nothing to divide, and an operator expects an even spread.
	fewRequests, enoughRequests = 1.25, 2.5
)
