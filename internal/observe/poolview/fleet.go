package poolview

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/observe/diagnosis"
)

// Fleet is a pool's part in a fleet of proxies that share their counts.
type Fleet struct {
	// ID is this proxy's identity, which lasts until its process ends.
	ID string `json:"id"`
	// State is that of the store: connecting, joined or lost.
	State string `json:"state"`
	// Error is the latest reason why the store is lost, or refuses writes.
	Error string `json:"error,omitempty"`
	// InFlight is the requests of all proxies. It, LagMS and Trust are nil while the store is not joined.
	InFlight *int `json:"in_flight"`
	// Size is the number of proxies when they could last be counted. A limit is divided by it while the store
	// is lost.
	Size int `json:"size"`
	// LagMS is the time from a change here until peers know of it, and Trust how far picks therefore believe
	// their counts, from 0 to 1.
	LagMS *float64 `json:"lag_ms"`
	Trust *float64 `json:"trust"`
	// Agreed says that every proxy is heard, and has the same drains and weights in force.
	Agreed bool   `json:"agreed"`
	Peers  []Peer `json:"peers"`

	// These count from when the proxy joined. IgnoredMessages is by the reason.
	Outages          uint64            `json:"outages"`
	SentMessages     uint64            `json:"sent_messages"`
	ReceivedMessages uint64            `json:"received_messages"`
	IgnoredMessages  map[string]uint64 `json:"ignored_messages"`
}

// Peer is another proxy of the fleet.
type Peer struct {
	ID string `json:"id"`
	// AgeMS is the age of its last message.
	AgeMS    float64 `json:"age_ms"`
	InFlight int     `json:"in_flight"`
	Waiting  int     `json:"waiting"`
}

const joined = "joined"

// proxyID is text, because JavaScript and jq would round the number.
func proxyID(id uint64) string { return fmt.Sprintf("%016x", id) }

func newFleet(status *balancer.FleetStatus, inFlight int) *Fleet {
	if status == nil {
		return nil
	}
	fleet := &Fleet{
		ID: proxyID(status.ID), State: status.State, Error: status.Error, Size: status.Size, Agreed: status.Agreed, Peers: []Peer{},
		Outages: status.Outages, SentMessages: status.Sent, ReceivedMessages: status.Received, IgnoredMessages: status.Ignored,
	}
	for _, peer := range status.Peers {
		fleet.Peers = append(fleet.Peers, Peer{ID: proxyID(peer.ID), AgeMS: Milliseconds(peer.Age), InFlight: peer.InFlight, Waiting: peer.Waiting})
		inFlight += peer.InFlight
	}
	if status.State == joined {
		fleet.InFlight, fleet.LagMS, fleet.Trust = &inFlight, new(Milliseconds(status.Lag)), new(status.Trust)
	}
	return fleet
}

func fleetInFlight(fleet *balancer.FleetStatus, server *balancer.ServerStatus) *int {
	if fleet == nil {
		return nil
	}
	return diagnosis.FleetInFlight(fleet, server)
}

func unstored(fleet *balancer.FleetStatus, address string) string {
	if fleet == nil || !slices.Contains(fleet.Unstored, address) {
		return ""
	}
	return cmp.Or(fleet.Error, "the store has not answered yet")
}
