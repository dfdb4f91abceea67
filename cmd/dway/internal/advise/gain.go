package advise

import (
	"fmt"
	"math"
	"slices"
)

const (
	intervalName = "95% interval"
	// noticeable is the least change that is called one.
	noticeable = 0.01
	// lossTolerance is the difference in lost requests that is put down to chance: 1 in 10,000.
	lossTolerance = 1e-4
)

// gain compares a measure under the advice with the same under least_conn.
type gain struct {
	name string
	// class is the measure's class, or -1 for all requests.
	class int
	// These are averages over the seeds, in seconds.
	advised, baseline float64
	// share is how much lower the advised figure is, and low to high its interval.
	share, low, high float64
}

func newGain(name string, class int, advised, baseline series) gain {
	g := gain{name: name, class: class, advised: advised.Average(), baseline: baseline.Average()}
	g.share, g.low, g.high = advised.Gain(baseline)
	return g
}

func (g gain) label() string {
	if g.class < 0 {
		return g.name
	}
	return fmt.Sprintf("%s of class %d", g.name, g.class)
}

func (g gain) better() bool { return g.low > noticeable }
func (g gain) worse() bool  { return g.high < -noticeable }

// gains returns every measure, or none if least_conn could not keep up.
func (a *Advice) gains() []gain {
	if a.baseline.overloaded != nil {
		return nil
	}
	gains := []gain{
		a.meanGain(),
		newGain("p50", -1, a.advised.p50, a.baseline.p50),
		a.p99Gain(-1),
	}
	for class, p99 := range a.advised.classP99 {
		if a.Scenario.Classes > 1 && p99.Positive() {
			gains = append(gains, a.p99Gain(class))
		}
	}
	return gains
}

func (a *Advice) meanGain() gain { return newGain("mean", -1, a.advised.mean, a.baseline.mean) }

func (a *Advice) p99Gain(class int) gain {
	return newGain("p99", class, a.advised.p99Of(class), a.baseline.p99Of(class))
}

// goal is the gain in what the search lowered.
func (a *Advice) goal() gain { return a.p99Gain(a.tried[0].goalClass()) }

func (a *Advice) losesMore() bool {
	return a.baseline.overloaded == nil && a.advised.lostShare() > a.baseline.lostShare()+lossTolerance
}

func (a *Advice) losesFewer() bool {
	return a.advised.lostShare() < a.baseline.lostShare()/2-lossTolerance
}

// Gains reports whether the advice is clearly better than least_conn.
func (a *Advice) Gains() bool {
	return a.reproduces() && (a.baseline.overloaded != nil || !a.losesMore() && (a.goal().better() || a.losesFewer() || a.fairFinding() != ""))
}

// Verdict says what to expect, and what that rests on.
func (a *Advice) Verdict() string {
	if !a.reproduces() {
		return "No promise. " + a.logSentence() + " " + a.log.Remedy + " Do not rely on the figures below."
	}
	verdict := "No gain over least_conn"
	if a.Gains() {
		verdict = "Gain over least_conn"
	}
	if basis := a.Scenario.Basis(); basis != "" {
		verdict += ", with " + basis
	}
	verdict += ": " + a.finding() + a.besideTheLog()
	if a.log != nil && a.Scenario.WorkersGuessed {
		verdict += " The log does not show how many workers a server has, and the answer may depend on that: give --workers."
	}
	if a.atLoggedRate != nil {
		verdict += " At the logged rate, " + a.atLoggedRate.sentence() + "."
	}
	return verdict
}

// finding gives the reason for the verdict.
func (a *Advice) finding() string {
	if a.baseline.overloaded != nil {
		return "under least_conn the servers cannot keep up, and under dway they can."
	}
	g := a.goal()
	losses := fmt.Sprintf("dway loses %s of requests, and least_conn %s", finePercent(a.advised.lostShare()), finePercent(a.baseline.lostShare()))
	verdict := g.sentence() + "."
	mean := a.meanGain()
	switch {
	case a.losesMore():
		return losses + "."
	case a.losesFewer():
		return losses + ". Of those served, " + verdict
	case a.fairFinding() != "":
		return a.fairFinding() + a.heaviestRoute() + " Of all requests, the " + mean.sentence() + "."
	case !g.better() && mean.better():
		return verdict + " But the " + mean.sentence() + "."
	case !g.better() && (a.Scenario.WorkersGuessed || slices.ContainsFunc(a.additions, addition.helps) || a.tradeOff() != ""):
		return verdict
	case !g.better():
		return verdict + " For this traffic, latency is no reason to switch."
	}
	for _, other := range a.gains() {
		if other.name != "p50" && other.worse() {
			verdict += fmt.Sprintf(" In return, %s is %s higher.", other.label(), percent(-other.share))
		}
	}
	return verdict
}

func (g gain) sentence() string {
	interval := func(low, high float64) string {
		return fmt.Sprintf("(%s %s to %s)", intervalName, percent(low), percent(high))
	}
	switch {
	case g.better():
		return fmt.Sprintf("%s is %s lower %s", g.label(), percent(g.share), interval(g.low, g.high))
	case g.worse():
		return fmt.Sprintf("%s is %s higher %s", g.label(), percent(-g.share), interval(-g.high, -g.low))
	}
	return fmt.Sprintf("%s shows no clear difference, with a gain of %s %s", g.label(), percent(g.share), interval(g.low, g.high))
}

// percent rounds through an integer, which has no negative zero.
func percent(share float64) string {
	return fmt.Sprintf("%.1f%%", float64(int(math.Round(1000*share)))/10)
}

func finePercent(share float64) string { return fmt.Sprintf("%.3f%%", 100*share) }
