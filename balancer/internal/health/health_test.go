package health

import (
	"math"
	"testing"
	"time"
)

// A reader that is overtaken by a server's first errors finds no file, and then a penalty.
func TestAVerdictThatIsOvertakenByTheFirstErrorsIsEmpty(t *testing.T) {
	var r Record
	r.penalty.Store(math.Float32bits(1))
	if got := r.Verdict(1); got != (Verdict{}) {
		t.Errorf("got %+v", got)
	}
}

func TestAStreakIsOfRequestsSentSinceTheLastGoodOne(t *testing.T) {
	const goodSentAt = time.Second
	for name, c := range map[string]struct {
		sentAt  time.Duration
		shunned bool
	}{
		"they hung while later ones were answered": {goodSentAt / 2, false},
		"the server has hung since":                {2 * goodSentAt, true},
		"they were not timed":                      {0, true},
	} {
		t.Run(name, func(t *testing.T) {
			var judge Judge
			var server, peer Record
			observe := func(r *Record, result Result, sentAt time.Duration) {
				judge.Observe(r, &Outcome{Result: result, Requests: 2, SentAt: sentAt, At: 3 * time.Second})
			}
			observe(&server, Faulty, 1)
			observe(&server, Good, goodSentAt)
			for range 12 {
				for _, result := range []Result{Good, Good, Faulty, Good, Good} {
					observe(&peer, result, goodSentAt)
				}
				observe(&server, Faulty, c.sentAt)
			}
			if verdict := server.Verdict(3 * time.Second); verdict.Penalty > Shunned != c.shunned {
				t.Errorf("got %+v after 12 errors, want shunned to be %v", verdict, c.shunned)
			}
		})
	}
}
