package poolview

import (
	"github.com/dwaylb/dway/balancer"
)

// Explanation is [balancer.Explanation], which describes its fields.
type Explanation struct {
	Pool     string `json:"pool"`
	Class    int    `json:"class"`
	Upstream string `json:"upstream,omitempty"`
	Reason   string `json:"reason"`
	// Choices is how many of the upstreams a real pick compares.
	Choices       int         `json:"choices"`
	KeyUpstream   string      `json:"key_upstream,omitempty"`
	ZoneTolerance *float64    `json:"zone_tolerance,omitempty"`
	Upstreams     []Candidate `json:"upstreams"`
}

// Candidate is [balancer.Candidate]. It has either an obstacle or a cost.
type Candidate struct {
	Address   string   `json:"address"`
	Obstacle  string   `json:"obstacle,omitempty"`
	Cost      *float64 `json:"cost,omitempty"`
	Tiebreak  float64  `json:"tiebreak,omitempty"`
	OtherZone bool     `json:"other_zone,omitempty"`
	// Parts leaves out those that have no effect, so that the rest stand out.
	Parts map[string]float64 `json:"parts"`
	// Summary is the upstream's, from its [Diagnosis].
	Summary string `json:"summary"`
}

// NewExplanation takes the pool that has been asked, for a request of a class.
func NewExplanation(pool *Pool, class int, e balancer.Explanation) Explanation {
	view := Explanation{
		Pool: pool.Name, Class: class, Upstream: e.Chosen, Reason: e.Reason, KeyUpstream: e.KeyFirst,
		Choices: pool.Classes[min(class, len(pool.Classes)-1)].Choices, Upstreams: make([]Candidate, len(e.Servers)),
	}
	if e.ZoneTolerance >= 0 {
		view.ZoneTolerance = new(rounded(e.ZoneTolerance))
	}
	summaries := map[string]string{}
	for _, u := range pool.Upstreams {
		summaries[u.Address] = u.Summary
	}
	for i, c := range e.Servers {
		view.Upstreams[i] = newCandidate(c, summaries[c.Address])
	}
	return view
}

func newCandidate(c balancer.Candidate, summary string) Candidate {
	view := Candidate{
		Address: c.Address, Obstacle: c.Obstacle, Tiebreak: rounded(c.Tiebreak), OtherZone: c.Away, Summary: summary,
		Parts: map[string]float64{"in_flight": float64(c.InFlight)},
	}
	part := func(name string, value, neutral float64) {
		if value = rounded(value); value != neutral {
			view.Parts[name] = value
		}
	}
	part("peers", float64(c.Peers), 0)
	part("waiters", float64(c.Waiters), 0)
	part("scale", c.Scale, 1)
	part("slowness", c.Slowness, 1)
	part("penalty", c.Penalty, 0)
	part("warmth", c.Warmth, 1)
	if c.Obstacle == "" {
		view.Cost = new(rounded(c.Cost))
		part("others", c.Others, 0)
		part("surcharge", c.Surcharge, 0)
		part("factor", c.Factor, 1)
		part("handicap", c.Handicap, 0)
	}
	return view
}
