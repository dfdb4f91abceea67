package pace

import (
	"sync/atomic"
	"time"
)

// mostDoublings bounds the guess for a server that answers nothing, and so the time until a server
// that has recovered is tried again.
const mostDoublings = 3

// longestGuess bounds it outright. A long wait on a route that is usually instant, once it has been
// scaled to the usual request, could otherwise keep a slot for years.
const longestGuess = 10 * time.Minute

// Owed guesses how much longer one server works on a request that nobody waits for. A server
// notices that its client has left when it begins the answer, so that is the time to guess.
//
// Each method takes a scale, which is how many times as long as the usual request this one's kind
// takes. The zero Owed is ready to use, and is safe for concurrent use.
type Owed struct {
	waits Pace
	// A silence begins when an overdue request is given up, and ends with an answer. So many such
	// were lost in it, in so many rounds. A round begins with the loss of a request that was sent
	// after the last round began, at roundAt.
	lost, rounds, roundAt atomic.Int64
}

// Answered records how long the server took to begin an answer.
func (o *Owed) Answered(wait time.Duration, scale float64) {
	o.waits.Add(time.Duration(float64(wait) / scale))
	if o.lost.Load() != 0 {
		o.lost.Store(0)
		o.rounds.Store(0)
	}
}

// Excessive reports whether a wait is far beyond the usual.
func (o *Owed) Excessive(wait time.Duration, scale float64) bool {
	return float64(wait) > scale*float64(o.waits.Excessive())
}

// GiveUp returns how much longer the server will probably work on a request. While it answers
// nothing, the guess doubles with each round of losses.
func (o *Owed) GiveUp(sent, now time.Duration, scale float64) time.Duration {
	took := time.Duration(float64(now-sent) / scale)
	rest, overdue := o.waits.Remaining(took), took > o.waits.Mean()
	// A request that was given up at once would only repeat the guess at its length. Without this
	// rule, an overloaded pool lost 4% of its good answers. In a silence the rounds raise the guess.
	if took > rest && o.lost.Load() == 0 {
		o.waits.Add(took + rest)
	}
	if overdue {
		if o.lost.Add(1) == 1 || int64(sent) >= o.roundAt.Load() {
			o.rounds.Add(1)
			o.roundAt.Store(int64(now))
		}
		rest = (took+rest)<<min(max(o.rounds.Load()-2, 0), mostDoublings) - took
	}
	return time.Duration(min(float64(rest)*scale, float64(longestGuess)))
}

// Silence returns how many requests have been given up in the present silence, and in how many
// rounds. Requests that are sent together and dropped together are one round.
func (o *Owed) Silence() (lost, rounds int) { return int(o.lost.Load()), int(o.rounds.Load()) }
