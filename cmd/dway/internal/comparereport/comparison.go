// Package comparereport presents a comparison of policies: as text, CSV, JSON and an HTML page.
package comparereport

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/replay"
)

// Comparison is the runs of one scenario that have a result.
type Comparison struct {
	Scenario *whatif.Scenario
	Outcomes []whatif.Outcome
	// Interrupted says that Ctrl-C stopped some others.
	Interrupted bool
	// overloaded has the labels of the runs that could not keep up.
	overloaded []string
}

// New returns the comparison of the outcomes, and an error for those that were overloaded.
func New(scenario *whatif.Scenario, outcomes []whatif.Outcome, interrupted bool) (c Comparison, overloaded error) {
	c = Comparison{Scenario: scenario, Interrupted: interrupted}
	for label, o := range (Comparison{Outcomes: outcomes}).runs {
		if o.Overloaded != nil {
			overloaded = errors.Join(overloaded, fmt.Errorf("under %s, %w", label, o.Overloaded))
			c.overloaded = append(c.overloaded, label)
		} else {
			c.Outcomes = append(c.Outcomes, *o)
		}
	}
	return c, overloaded
}

// headline says what was replayed, with which options, and what else a trace's figures rest on.
func (c Comparison) headline() string {
	headline := strings.TrimSpace(c.Scenario.Headline() + " " + c.sharedOptions())
	if basis := c.Scenario.Basis(); basis != "" && c.Scenario.Source != whatif.Synthetic {
		headline += " The figures rest on " + basis + "."
	}
	return headline
}

// runs yields each outcome with its label.
func (c Comparison) runs(yield func(string, *whatif.Outcome) bool) {
	for i := range c.Outcomes {
		if !yield(c.label(&c.Outcomes[i]), &c.Outcomes[i]) {
			return
		}
	}
}

// choicesOf returns how many servers a pick compares for a class.
func choicesOf(o *whatif.Outcome, class int) int {
	switch o.Config.Policy {
	case replay.Dway:
		return o.Choices[class]
	case replay.LeastConn:
		return len(o.Servers)
	default:
		return 1
	}
}

// Milliseconds returns a duration in milliseconds, to the microsecond or to four digits.
func Milliseconds(d time.Duration) float64 {
	if d < time.Millisecond {
		return significant(d.Seconds()*1000, 4)
	}
	return tabular.Round(d.Seconds()*1000, 3)
}

func significant(x float64, digits int) float64 {
	return tabular.Round(x, decimalsFor(x, digits))
}

func decimalsFor(x float64, digits int) int {
	if x == 0 {
		return digits - 1
	}
	return min(max(digits-1-int(math.Floor(math.Log10(math.Abs(x)))), 0), 9)
}

// MillisecondsCell writes a duration with as many decimals as suit the scenario's service time.
func MillisecondsCell(d time.Duration, s *whatif.Scenario) tabular.Cell {
	return tabular.Float(d.Seconds()*1000, decimalsFor(s.MeanService.Seconds()*1000, 3))
}
