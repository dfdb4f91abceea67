package balancer

import (
	"time"

	"github.com/dwaylb/dway/internal/share"
)

// FleetStatus is a balancer's part in a fleet, which it joins through package fleet.
type FleetStatus struct {
	// ID tells this balancer from its peers.
	ID uint64
	// State is "connecting" at first, then "joined" while the store delivers messages in time,
	// and otherwise "lost".
	State string
	// Error is the latest reason why the store is lost or refuses writes, or "" while all is well.
	Error string
	// Unstored has the servers whose drain or weight was set here and is not in the store yet. It
	// holds only at this balancer until then.
	Unstored []string
	// Size is the number of balancers, this one included, when they could last be counted.
	Size int
	// Lag is the time from a change here until peers know of it.
	Lag time.Duration
	// Trust is how far picks believe the peers' counts, from 0 to 1. It falls as the lag grows.
	Trust float64
	// Agreed says that every peer is heard, and has the same drains and weights in force. A
	// draining server is idle once this is so and neither we nor the peers have requests on it.
	Agreed bool
	// Sent and Received count messages, and Outages the times that the store was lost.
	Sent, Received, Outages uint64
	// Ignored counts the messages that were "malformed", "late", "repeated", of a
	// "newer_version", or from "too_many_peers".
	Ignored map[string]uint64
	Peers   []PeerStatus
}

// PeerStatus is another balancer of the fleet, as of its last message.
type PeerStatus struct {
	ID uint64
	// Age is the time since that message.
	Age               time.Duration
	InFlight, Waiting int
}

func fleetStatus(node *share.Node) *FleetStatus {
	if node == nil {
		return nil
	}
	s := node.Status()
	status := &FleetStatus{
		ID: s.ID, State: s.State.String(), Error: s.Trouble, Unstored: s.Unstored, Size: s.Size, Lag: s.Lag, Trust: s.Trust, Agreed: s.Agreed,
		Sent: s.Sent, Received: s.Received, Outages: s.Outages, Ignored: s.Ignored,
	}
	for _, peer := range s.Peers {
		status.Peers = append(status.Peers, PeerStatus(peer))
	}
	return status
}
