package poolview

import (
	"cmp"

	"github.com/dwaylb/dway/balancer"
)

// So many flows are listed at the first level, and under each of those.
const listedFlows, listedBelow = 20, 5

// Flow is one of a fair queue's busiest flows.
type Flow struct {
	// Name is a route, or a placeholder's value. Hashed says that it is only a hash of that value.
	Name   string `json:"name"`
	Hashed bool   `json:"hashed"`
	// Share is its part of the time in slots over about 30 s, from 0 to 1.
	Share float64 `json:"share"`
	// DurationMS is how long its requests usually take, or nil if that is not known.
	DurationMS *float64 `json:"duration_ms"`
	InFlight   int      `json:"in_flight"`
	Waiting    int      `json:"waiting"`
	Refused    uint64   `json:"refused"`
	// Flows has its busiest flows at the second level.
	Flows []Flow `json:"flows,omitempty"`
}

func newFlows(statuses []balancer.FlowStatus, showNames bool) (flows []Flow) {
	for _, s := range statuses {
		if showNames {
			s.Hash = ""
		}
		flow := Flow{
			Name: cmp.Or(s.Hash, s.Name), Hashed: s.Hash != "", Share: s.Share, InFlight: s.InFlight, Waiting: s.Waiting, Refused: s.Refused,
			Flows: newFlows(s.Flows[:min(len(s.Flows), listedBelow)], showNames),
		}
		if s.Duration > 0 {
			flow.DurationMS = new(Milliseconds(s.Duration))
		}
		flows = append(flows, flow)
	}
	return flows
}
