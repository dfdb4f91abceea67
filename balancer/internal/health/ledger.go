package health

import "sync/atomic"

// tally counts outcomes. The counts wrap, so only differences between tallies mean anything.
type tally struct{ bad, all uint32 }

func (t tally) plus(u tally) tally  { return tally{t.bad + u.bad, t.all + u.all} }
func (t tally) minus(u tally) tally { return tally{t.bad - u.bad, t.all - u.all} }
func (t tally) half() tally         { return tally{t.bad / 2, t.all / 2} }
func (t tally) rate() float64       { return float64(t.bad) / float64(max(t.all, 1)) }

// counter is a tally that many may add to.
type counter struct{ bad, all atomic.Uint32 }

func (c *counter) add(bad bool) {
	c.all.Add(1)
	if bad {
		c.bad.Add(1)
	}
}

func (c *counter) read() tally { return tally{c.bad.Load(), c.all.Load()} }

// ledger counts the outcomes of all servers. Where it counts one depends only on the
// server's earlier outcomes, so if errors are the requests' doing, each part is a fair sample.
type ledger struct {
	// steady counts the outcomes that follow a good one at the same server. So a burst of bad
	// requests counts once for each server, and a dead server does not make it normal to fail.
	steady counter
	// shaken counts the rest.
	shaken counter
	// episodic counts the steady outcomes of servers that have an episode.
	episodic counter
	lastBad  atomic.Pointer[inquiry] // that had the latest error
}

// clean is the steady outcomes of servers that have no episode. With it, two servers that
// fail now and then are not compared with each other only.
func (l *ledger) clean() tally { return l.steady.read().minus(l.episodic.read()) }
