package proxy

import (
	"math"
	"net/http"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"

	"github.com/dwaylb/dway/internal/observe/poolview"
)

// placeholder provides {http.dway.*}: why the request went where it did. The values
// are worked out only if something asks for them.
func (s *selection) placeholder(key string) (any, bool) {
	name, ours := strings.CutPrefix(key, "http.dway.")
	if !ours || s.attempt == nil {
		return nil, false
	}
	decision := &s.attempt.Decision
	switch name {
	case "pool":
		return decision.Pool, true
	case "class":
		return int(decision.Class), true
	case "flow":
		return decision.Flow.Label(decision.ShowNames), true
	case "upstream":
		return decision.Upstream, true
	case "reason":
		return decision.Reason, true
	case "estimate":
		return onlyIf(decision.Upstream != "", math.Round(decision.Estimate*100)/100), true
	case "report_age":
		return onlyIf(decision.ReportAge >= 0, decision.ReportAge), true
	case "report_age_ms":
		return onlyIf(decision.ReportAge >= 0, poolview.Milliseconds(decision.ReportAge)), true
	case "wait":
		return s.waited, true
	case "wait_ms":
		return poolview.Milliseconds(s.waited), true
	}
	return nil, false
}

// onlyIf returns nil, which Caddy shows as an empty value, for a figure that does not exist.
func onlyIf[T float64 | time.Duration](exists bool, value T) any {
	if !exists {
		return nil
	}
	return value
}

// fill fills in placeholders. If all of them are empty so is the result, whatever text is around them.
func fill(source string, r *http.Request) string {
	filled := false
	text, _ := replacer(r).ReplaceFunc(source, func(_ string, value any) (any, error) {
		filled = filled || caddy.ToString(value) != ""
		return value, nil
	})
	if !filled {
		return ""
	}
	return text
}

// FillAll returns the names of a request's flow.
func FillAll(sources []string, r *http.Request) (names []string) {
	for _, source := range sources {
		names = append(names, fill(source, r))
	}
	return names
}
