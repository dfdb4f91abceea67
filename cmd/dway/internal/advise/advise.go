// Package advise searches dway's options by replay, and measures the best against
// least_conn on seeds that the search did not use.
//
// The search starts from the defaults, and changes one option at a time. It keeps a change that:
//
//   - lowers the goal on each of the search's seeds, and by a worthwhile amount on average;
//   - repeats that gain on fresh seeds, with a 95% interval that excludes a tie;
//   - loses no more requests than the defaults do, and hardly raises the mean of all requests; and
//   - if it has a limit, still does about as well as the defaults on a slower network.
//
// The search runs with an endless queue, so that no candidate gains by turning requests away. The
// advice then gets a queue that fits what was needed. If that still sheds requests, the limit is dropped.
//
// A gain is the ratio to least_conn on each seed, with Student's 95% interval. The verdict is
// "No gain" unless that whole interval is above 1%, dway loses far fewer requests, fair clearly
// helps some route or tenant, or least_conn cannot keep up.
package advise

import (
	"context"
	"maps"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay"
)

const (
	// searchSeeds lets a change be required to win on each of several; checkSeeds
	// brings Student's t down to 2.26.
	searchSeeds, checkSeeds = 3, 10
	// asideSeeds are the first of the check's, for questions on the side: what an upgrade
	// would add, and what is left of the gain at the logged rate.
	asideSeeds = 5
	// seedsApart leaves room for all the seeds of one question.
	seedsApart = 100
)

// Question is what to advise on.
type Question struct {
	Scenario *whatif.Scenario
	// Given are the options that the user has fixed. The search leaves them as they are.
	Given whatif.Settings
	// TargetP99, unless 0, asks for the fewest servers that meet it.
	TargetP99 time.Duration
	// ClassPaths are the rules that gave a trace its classes, if any, and
	// ClassFromPriority says that its Priority headers did.
	ClassPaths        map[string]priority.Class
	ClassFromPriority bool
	// Progress, if set, is called as each of [Question.Steps] is done.
	Progress func()
}

// Steps returns the number of steps that the work is told in.
func (q Question) Steps() int {
	steps := passes*len(dimensions) + 2
	if q.TargetP99 > 0 {
		steps += len(sizedPolicies)
	}
	return steps
}

// config returns a run of dway with the given options, and with others for its balancers.
func (q Question) config(seed uint64, options balancer.Config) replay.Config {
	config := q.Scenario.Config(seed)
	config.Options = options
	return q.Given.Apply(config)
}

// seed returns the question's seed with a number.
func (q Question) seed(number int) uint64 { return q.Scenario.Seed*seedsApart + uint64(number) }

// settings returns every option of such a run.
func (q Question) settings(options balancer.Config) whatif.Settings {
	return whatif.SettingsOf(q.Given.Apply(replay.Config{Policy: replay.Dway, Options: options}))
}

func hasQueue(options balancer.Config) bool { return whatif.HasQueue(replay.Config{Options: options}) }

func (q Question) step() {
	if q.Progress != nil {
		q.Progress()
	}
}

// Advice is a configuration, and the evidence for it.
type Advice struct {
	Question
	Options balancer.Config

	// tried holds each candidate on the search's seeds, the defaults first.
	tried []*trial
	// chosen is the one of those that is advised.
	chosen *trial
	// advised and baseline ran on the same other seeds.
	advised, baseline *trial
	firstCheckSeed    int

	// log is nil unless the traffic is from a log of latencies.
	log *whatif.Reproduction
	// logFigures has its latencies beside replay's.
	logFigures *logDocument
	doubts     []doubt
	additions  []addition
	// atLoggedRate is the gain without a trace's speed-up, if it has one.
	atLoggedRate *gain
	sizing       *sizing
}

// Advise answers a question. The same question gets the same answer on any number of cores.
func Advise(ctx context.Context, q Question) (*Advice, error) {
	if q.Scenario.Retries > 0 && !q.Given.Has("retry_budget") { // It guards against outages, which a search cannot see.
		given := whatif.Settings{"retry_budget": "10%"}
		maps.Copy(given, q.Given)
		q.Given = given
	}
	log, err := q.Scenario.Reproduce(ctx, q.seed(searchSeeds), checkSeeds)
	if err != nil {
		return nil, err
	}
	if log != nil && !log.Agrees { // A fixed limit would rest on workers that the log does not bear out.
		doubted := *q.Scenario
		doubted.WorkersGuessed, q.Scenario = true, &doubted
	}
	s := search{question: q}
	best, err := s.run(ctx)
	if err != nil {
		return nil, err
	}
	a := &Advice{Question: q, tried: s.tried, log: log, logFigures: newLogDocument(q.Scenario, log)}
	if err := a.check(ctx, best, searchSeeds); err != nil {
		return nil, err
	}
	// That check has used its seeds, so a replacement gets new ones.
	if hasQueue(a.Options) && !q.Given.Has("max_in_flight") && !q.Given.Has("fair") && a.queueDisappoints() {
		if err := a.check(ctx, s.bestWithoutLimit(), searchSeeds+checkSeeds); err != nil {
			return nil, err
		}
	}
	if a.advised.overloaded != nil {
		return nil, a.advised.overloaded
	}
	q.step()
	if a.additions, err = a.tryUpgrades(ctx); err != nil {
		return nil, err
	}
	if a.doubts, err = a.tryDoubts(ctx); err != nil {
		return nil, err
	}
	if a.atLoggedRate, err = a.tryLoggedRate(ctx); err != nil {
		return nil, err
	}
	q.step()
	if q.TargetP99 > 0 {
		a.sizing, err = a.size(ctx)
	}
	return a, err
}

// tryAside runs the advice and least_conn under another question, on the first seeds of the check.
func (a *Advice) tryAside(ctx context.Context, q Question) (advised, baseline *trial, err error) {
	advised, baseline = &trial{policy: replay.Dway, options: a.Options}, &trial{policy: replay.LeastConn}
	return advised, baseline, q.runTrials(ctx, a.firstCheckSeed, asideSeeds, advised, baseline)
}

// queueDisappoints reports whether, on the check's seeds, the queue turns requests away, or fair helps nobody.
func (a *Advice) queueDisappoints() bool {
	return a.advised.shed > 0 || a.advised.overloaded != nil || a.losesMore() || isFair(a.Options) && a.reproduces() && !a.Gains()
}

// check takes a candidate's options as the advice, and runs them beside least_conn.
func (a *Advice) check(ctx context.Context, best *trial, firstSeed int) error {
	a.Options = a.Given.Apply(replay.Config{Options: best.withFittedQueue()}).Options
	a.chosen, a.firstCheckSeed = best, firstSeed
	a.advised = &trial{policy: replay.Dway, options: a.Options, timeline: true}
	a.baseline = &trial{policy: replay.LeastConn, timeline: true}
	return a.runTrials(ctx, firstSeed, checkSeeds, a.advised, a.baseline)
}
