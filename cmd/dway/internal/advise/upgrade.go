package advise

import (
	"context"
	"fmt"
	"maps"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/replay"
)

// upgrade is something that takes more than an option to set up. The advice does not
// assume it, and says separately what it would add.
type upgrade struct {
	// name is its name in JSON.
	name string
	// condition completes the sentence "If ...", and flag is how to ask with it.
	condition, flag string
	// apply returns the question with the upgrade, or false if the question has it
	// already or cannot use it.
	apply func(Question) (Question, bool)
}

// upgrades has a row for each. One that is an option adds it to a copy of [Question.Given].
var upgrades = []upgrade{
	{"reports", "the servers reported their depth on responses, as they do behind dway_gate", "--reports response", withReports},
	{"affinity", "requests that have the same key went to the same server", "--affinity", withAffinity},
	{"share", "the proxies shared their counts through a Valkey or Redis server nearby", "--share " + typicalShareDelay, withSharing},
}

// typicalShareDelay is two hops within a data centre, with a busy proxy at each end.
const typicalShareDelay = "1ms"

func withSharing(q Question) (Question, bool) {
	usable := q.Scenario.Balancers > 1 && q.Scenario.Balancers <= mostSharing && !q.Given.Has("share")
	given := whatif.Settings{"share": typicalShareDelay}
	maps.Copy(given, q.Given)
	q.Given = given
	return q, usable
}

// mostSharing is the size beyond which docs/sharing.md says to split a fleet.
const mostSharing = 64

func withReports(q Question) (Question, bool) {
	reporting := *q.Scenario
	reporting.Reports = replay.Reports{OnResponses: true}
	usable := q.Scenario.Reports == replay.Reports{} && q.Given["view"] != "local"
	q.Scenario = &reporting
	return q, usable
}

// addition is what an upgrade gains over the advice without it.
type addition struct {
	upgrade
	goal, mean gain
}

// tryUpgrades runs the advised options with each upgrade, on the first seeds of the check.
func (a *Advice) tryUpgrades(ctx context.Context) (additions []addition, err error) {
	for _, u := range upgrades {
		q, usable := u.apply(a.Question)
		if !usable {
			continue
		}
		t := &trial{policy: replay.Dway, options: a.Options}
		if err := q.runTrials(ctx, a.firstCheckSeed, asideSeeds, t); err != nil {
			return nil, err
		}
		if class := a.tried[0].goalClass(); t.overloaded == nil {
			additions = append(additions, addition{
				upgrade: u,
				goal:    newGain("p99", class, t.p99Of(class), a.advised.p99Of(class)[:asideSeeds]),
				mean:    newGain("mean", -1, t.mean, a.advised.mean[:asideSeeds]),
			})
		}
	}
	return additions, nil
}

func (a addition) helps() bool { return a.goal.better() || a.mean.better() }

func (a addition) sentence() string {
	if !a.helps() {
		return fmt.Sprintf("If %s, there would be no clear further gain.", a.condition)
	}
	var changes []string
	for _, g := range []gain{a.goal, a.mean} {
		if g.better() || g.worse() {
			changes = append(changes, "the "+g.sentence())
		}
	}
	return fmt.Sprintf("If %s, there would be a further gain. Against the block above, %s. To plan for that, ask again with %s.",
		a.condition, whatif.List(changes), a.flag)
}

// tryLoggedRate measures the advice on a log that was sped up, without the speed-up.
// It returns nil for any other traffic.
func (a *Advice) tryLoggedRate(ctx context.Context) (*gain, error) {
	logged, err := a.Scenario.AtLoggedRate(ctx)
	if logged == nil || err != nil {
		return nil, err
	}
	advised, baseline, err := a.tryAside(ctx, Question{Scenario: logged, Given: a.Given})
	if err != nil || advised.overloaded != nil || baseline.overloaded != nil {
		return nil, err
	}
	class := a.tried[0].goalClass()
	return new(newGain("p99", class, advised.p99Of(class), baseline.p99Of(class))), nil
}
