package advise

import (
	"fmt"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/replay"
)

// tempting is the least gain in p99 that is offered in spite of a higher mean. It is far
// above what chance gives on the search's few seeds.
const tempting = 0.25

// tradeOff describes a limit that was ruled out only for its mean, though it has a much lower
// p99 than the advice. Of several, it takes the one with the lowest mean. It is empty if there is none.
func (a *Advice) tradeOff() string {
	if len(a.tried) < 2 {
		return ""
	}
	defaults := a.tried[0]
	class := defaults.goalClass()
	chosen := a.chosen.p99Of(class)
	var offer *trial
	for _, t := range a.tried {
		if t.objection(defaults) == raisesTheMean && hasQueue(t.options) && t.p99Of(class).Below(chosen) &&
			t.p99Of(class).Average() <= (1-tempting)*chosen.Average() && (offer == nil || t.mean.Average() < offer.mean.Average()) {
			offer = t
		}
	}
	if offer == nil {
		return ""
	}
	limit := whatif.Options.Named("max_in_flight").Format(replay.Config{Options: offer.options})
	goal, mean := newGain("p99", class, offer.p99Of(class), chosen), newGain("mean", -1, offer.mean, a.chosen.mean)
	text := fmt.Sprintf("In the search, max_in_flight %s lowered the %s by a further %s. It is not advised, since it raised the mean of all requests by %s. "+
		"If that is worth it to you, ask again with --max-in-flight %[1]s.", limit, goal.label(), percent(goal.share), percent(-mean.share))
	if offer.options.AutoLimit {
		text += " " + autoLimitWarning
	}
	return text
}
