// Package reason has the words for why a request got its server, or got none.
package reason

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

	// End is above every reason. Those from NoServer on are refusals.
	End
)

var words = [End]string{
	Idle: "idle", Fastest: "fastest", LeastLoaded: "least_loaded", Queued: "queued", Affinity: "affinity", Spilled: "spilled",
	Backup: "backup", Probe: "probe", LastResort: "last_resort", Sticky: "sticky",
	NoServer: "no_server", QueueFull: "queue_full", OverShare: "over_share", Timeout: "timeout", TooLate: "too_late", ClientLeft: "client_left",
}

func (r Reason) String() string { return words[r] }
