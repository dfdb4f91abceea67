package balancer

import (
	"sync/atomic"

	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/streak"
)

// Health compares servers on the assumption that they get the same kind of requests, and
// keys break that: a key whose requests all fail would condemn its server. So only a key's
// first error at a server is evidence about that server. A dead server is still found, since
// it fails many keys. And a key that keeps failing moves on by itself, so it gets away from
// a dead server even if it is the only key there.

// moveAfter is the number of errors in a row that send a key to its next server.
const moveAfter = 3

// keyRecord is how the keys of one site have fared at one server.
type keyRecord struct {
	failing  streak.Keys
	declined atomic.Bool // the latest request with a key
}

// keyErrors returns the errors for which the pick's key avoids a server, or nil.
func (s *scan) keyErrors(m *member) *streak.Streak {
	if record := m.sites.at(s.site).keys.Load(); record != nil {
		if run := record.failing.Find(uint32(s.slot)); run != nil && run.Errors() >= moveAfter {
			return run
		}
	}
	return nil
}

// passKeyErrors brings the key's next probe closer at the servers that it has avoided.
func (s *scan) passKeyErrors(chosen *member) {
	p := s.plan
	head := p.order.Head(s.slot)
	for i := head.Next(); i >= 0; i = head.Next() {
		switch run := s.keyErrors(&p.candidates[i]); {
		case run == nil:
		case p.candidates[i].server == chosen.server:
			run.Probe(s.now())
		default:
			run.Pass()
		}
	}
}

// learnKey records how a request with a key has ended, and reports whether that is evidence
// about its server.
func (at *standing) learnKey(o *observation, result health.Result) (isEvidence bool) {
	record := at.keys.Load()
	for ; record == nil; record = at.keys.Load() { // ForgetSite may remove it at any moment.
		if result == health.Good {
			return true
		}
		at.keys.CompareAndSwap(nil, new(keyRecord))
	}
	run := record.failing.Find(uint32(o.slot))
	// Which server has the keys that are not found is a matter of chance, and busy keys dilute
	// them at some servers more than at others. So only a run of such answers means anything.
	if again := record.declined.Swap(o.outcome == Declined); o.outcome == Declined && !again && run == nil {
		return false
	}
	if isEvidence = run == nil || result == health.Good; run == nil && result != health.Good {
		run = record.failing.Add(uint32(o.slot))
	}
	switch {
	case result == health.Faulty:
		run.Fail(o.at)
	case run != nil && o.outcome != Unanswered:
		run.End()
	}
	return isEvidence
}
