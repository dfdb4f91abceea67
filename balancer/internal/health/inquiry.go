package health

import (
	"math"
	"time"
)

// inquiry compares one server with the ledger, over two stretches of time. The streak, its
// present run of errors, soon shows a dead server. The episode, for which it has been doing
// worse than its peers, shows one that fails now and then.
type inquiry struct {
	// streak counts only the errors before which a peer had an outcome, since errors with nothing in
	// between may all come from one client. Nor does it count a request that was sent before one that
	// went well. Requests that hang by their own doing keep new ones from their server, and then end
	// with no good answer between them.
	streak                 uint32
	goodSentAt             time.Duration // of the latest request that went well
	streakFrom, shakenFrom tally         // the ledger as the streak began
	lastSeen               tally         // and at the streak's latest error
	// These count the streak's latest errors: since a steady peer failed, and since any peer did.
	unopposed, alone uint32
	confirmed        bool // the latest outcome was an error that is surely the server's

	episode               tally // the server's own part of the ledger
	steadyFrom, cleanFrom tally // the ledger as the episode began
	goodRun               uint32
}

func (q *inquiry) note(l *ledger, bad bool, o *Outcome) {
	if q.confirmed = o.Confirmed; q.streak == 0 {
		episodic := q.episode.all > 0
		q.extendEpisode(l, bad)
		l.steady.add(bad)
		if episodic {
			l.episodic.add(bad)
		}
	} else {
		l.shaken.add(bad)
		q.shakenFrom = q.shakenFrom.plus(tally{1, 1}) // the server's own are no part of its peers'
	}
	if !bad {
		q.streak, q.goodSentAt = 0, max(q.goodSentAt, o.SentAt)
		return
	}
	now := l.steady.read()
	if l.lastBad.Swap(q) != q || q.streak == 0 {
		q.alone = 0
	}
	if now.bad != q.lastSeen.bad {
		q.unopposed = 0
	}
	overtaken := o.SentAt != 0 && o.SentAt < q.goodSentAt
	if q.streak == 0 {
		q.streak, q.streakFrom, q.shakenFrom = 1, now, l.shaken.read()
	} else if now.all != q.lastSeen.all && !overtaken {
		q.streak++
	}
	q.lastSeen, q.unopposed, q.alone = now, q.unopposed+1, q.alone+1
}

// peersInEpisode returns what the peers have had during the episode. Both tallies are needed: clean
// where two servers fail now and then, and steady where errors are so common that all have episodes.
func (q *inquiry) peersInEpisode(l *ledger) (steady, clean tally) {
	return l.steady.read().minus(q.steadyFrom).minus(q.episode), l.clean().minus(q.cleanFrom)
}

func (q *inquiry) extendEpisode(l *ledger, bad bool) {
	if !bad {
		if q.episode.all > 0 {
			q.episode.all++
			q.goodRun++
			enough := min(missingErrors+q.episode.bad, mostMissingErrors)
			// The 8 keeps a single error from passing for a high rate.
			if q.goodRun*q.episode.bad > enough*(q.episode.all-min(q.goodRun, q.episode.all)+8) {
				q.episode = tally{}
			}
		}
		return
	}
	var steady, clean tally
	if q.episode.all > 0 {
		steady, clean = q.peersInEpisode(l)
	}
	for q.episode.all > mostOwn {
		q.episode, steady, clean = q.episode.half(), steady.half(), clean.half()
	}
	for steady.all > mostPeers {
		steady, clean = steady.half(), clean.half()
	}
	q.steadyFrom, q.cleanFrom = l.steady.read().minus(q.episode).minus(steady), l.clean().minus(clean)
	q.episode, q.goodRun = tally{q.episode.bad + 1, q.episode.all + 1}, 0
}

// finding is what an inquiry has against a server. The zero finding is nothing.
type finding struct {
	turns   float64 // that the server should sit out
	penalty float64
	// proven is set if a test has been passed, and sure if chance is ruled out and peers are well.
	proven, sure bool
}

// stronger prefers a finding that shuns the server, then one that is proven, and then the longer.
// Otherwise a long hold with a mild penalty would hide that the server has since died.
func stronger(a, b finding) finding {
	switch {
	case a.penalty > Shunned != (b.penalty > Shunned):
		if a.penalty > Shunned {
			return a
		}
	case a.proven != b.proven:
		if a.proven {
			return a
		}
	case a.turns > b.turns:
		return a
	}
	return b
}

func (q *inquiry) finding(l *ledger) (found finding) {
	if q.episode.all > 0 {
		steady, clean := q.peersInEpisode(l)
		found = stronger(compare(q.episode, steady, episodeThreshold), compare(q.episode, clean, episodeThreshold))
	}
	if q.streak == 0 {
		return found
	}
	found = stronger(found, q.streakFinding(l))
	if q.unopposed >= doubtAfter && l.steady.read().bad == q.lastSeen.bad {
		found = stronger(found, finding{turns: doubtTurns, penalty: doubtPenalty})
	}
	if q.confirmed {
		found = stronger(found, finding{turns: doubtTurns, penalty: 1})
	}
	if q.alone >= aloneAfter && l.lastBad.Load() == q {
		found = stronger(found, finding{turns: math.Exp2(float64(min(q.alone-aloneAfter, 30))), penalty: 1})
	}
	return found
}

// streakFinding starts a hold on the evidence of steady peers, which other dead servers do
// not weaken. A long hold needs the evidence of all peers, because their steady outcomes
// understate how often a probe meets a burst of bad requests. Without that, two servers that had
// failed for 2 s were held for so long that the mean latency rose by a quarter.
func (q *inquiry) streakFinding(l *ledger) finding {
	own, steady := tally{q.streak, q.streak}, l.steady.read().minus(q.streakFrom)
	all := steady.plus(l.shaken.read().minus(q.shakenFrom))
	found := compare(own, steady, streakThreshold)
	found.turns = min(found.turns, max(compare(own, all, streakThreshold).turns, firstTurns))
	found.sure = found.turns > sureTurns && all.rate() <= wellBelow
	return found
}

// compare tests whether a server's error rate is above its peers', by the G-test.
func compare(own, peers tally, threshold float64) finding {
	// Outcomes that race with a reading of the ledger can leave the counts a little off.
	if int32(peers.all) <= 0 || peers.bad >= peers.all {
		return finding{}
	}
	penalty := (own.rate() - peers.rate()) / (1 - peers.rate())
	evidence := likelihood(own) + likelihood(peers) - likelihood(tally{own.bad + peers.bad, own.all + peers.all})
	// Where errors are common there are more streaks and episodes, and so more that are long by chance.
	threshold += math.Log1p(100 * peers.rate())
	if penalty < leastPenalty || evidence < threshold {
		return finding{}
	}
	return finding{turns: 2 * math.Exp(min(evidence-threshold, 20)), penalty: penalty, proven: true}
}

// likelihood is the logarithm of the chance of a tally's outcomes at its own rate.
func likelihood(t tally) float64 {
	if t.bad == 0 || t.bad >= t.all {
		return 0
	}
	return float64(t.bad)*math.Log(t.rate()) + float64(t.all-t.bad)*math.Log1p(-t.rate())
}
