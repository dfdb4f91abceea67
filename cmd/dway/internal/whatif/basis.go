package whatif

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace"
)

// Basis names what the figures rest on, beyond the log and the user's own description of
// the pool: a change of speed, an assumed pool, invented service times or reports. It is
// empty if they rest on none of these, and otherwise fits after "with".
func (s *Scenario) Basis() string { return List(s.basis) }

func (s *Scenario) restsOnf(format string, args ...any) {
	s.basis = append(s.basis, fmt.Sprintf(format, args...))
}

// noteSpeed adds a change in the rate of arrivals to the basis, unless it is within 1%.
func (s *Scenario) noteSpeed() {
	switch {
	case s.Speed > 1.01:
		s.restsOnf("the log sped up %s times", threeDigits(s.Speed))
	case s.Speed < 0.99:
		s.restsOnf("the log slowed down %s times", threeDigits(1/s.Speed))
	}
}

func threeDigits(x float64) string {
	if x >= 100 {
		return strconv.FormatFloat(x, 'f', 0, 64)
	}
	return strconv.FormatFloat(x, 'g', 3, 64)
}

// notePool adds to the basis what the user did not say of the pool. named says that the
// log gave the number of servers.
func (s *Scenario) notePool(given Spec, named bool) {
	switch {
	case given.Servers == 0 && !named:
		s.restsOnf("an assumed pool of %s", s.poolInWords())
	case given.Pool.Workers == 0 && !s.day.showsWorkers():
		s.restsOnf("%s assumed for each server", Count(max(s.Pool.Workers, 1), "worker"))
	}
}

// noteService adds service times that were not logged to the basis.
func (s *Scenario) noteService(logged trace.ServiceModel) {
	switch {
	case s.Service.Family != "":
		s.restsOnf("invented service times (%s)", FormatService(s.Service))
	case logged == trace.ServiceTokens:
		s.restsOnf("service times modelled from token counts")
	}
}

// noteReports adds assumed reports to the basis. They tell a lone proxy nothing that it does not know.
func (s *Scenario) noteReports() {
	if s.ReportsAssumed && s.Balancers > 1 {
		s.restsOnf("servers that report their load (give --reports none for unchanged servers)")
	}
}

// AtLoggedRate returns the same scenario without its speed-up. It returns nil if there is
// no speed-up, or if the longer run would spend over a few seconds on polls.
func (s *Scenario) AtLoggedRate(ctx context.Context) (*Scenario, error) {
	const mostPolls = 2e7 // at 10 million a second
	if s.reschedule == nil || s.Speed <= 1.01 || polls(s.Config(s.Seed))*s.Speed > mostPolls {
		return nil, nil
	}
	logged := *s
	logged.Speed, logged.WarmUp, logged.Notes = 1, time.Duration(math.Round(float64(s.WarmUp)*s.Speed)), nil
	return &logged, s.reschedule(ctx, &logged)
}

// List joins items as a sentence does: a, b and c.
func List(items []string) string {
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:len(items)-1], ", ") + " and " + items[len(items)-1]
}
