// Package reason has the words for why a request got its server, or got none.
package reason

import "sync/atomic"

// Reason is one of those words. The zero Reason is none.
type Reason uint8

// docs/configuration.md describes these for operators.
const (
	Idle Reason = iota + 1
	Fastest
	LeastLoaded
	Queued
	Affinity
	Spilled
	Backup
	Probe
	LastResort
	Sticky

	NoServer
	QueueFull
	OverShare
	Timeout
	TooLate
	ClientLeft

	end
)

var words = [end]string{
	Idle: "idle", Fastest: "fastest", LeastLoaded: "least_loaded", Queued: "queued", Affinity: "affinity", Spilled: "spilled",
	Backup: "backup", Probe: "probe", LastResort: "last_resort", Sticky: "sticky",
	NoServer: "no_server", QueueFull: "queue_full", OverShare: "over_share", Timeout: "timeout", TooLate: "too_late", ClientLeft: "client_left",
}

func (r Reason) String() string { return words[r] }

// Refusals has a count for each reason from [NoServer] on.
type Refusals [end - NoServer]atomic.Uint64

// Of returns a reason's count.
func (r *Refusals) Of(why Reason) *atomic.Uint64 { return &r[why-NoServer] }
