// Package server keeps one server's counters and records. It knows nothing of the pool, so they
// live on unchanged when the pool's members or options change.
package server

import (
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/balancer/internal/limit"
	"github.com/dwaylb/dway/balancer/internal/pace"
	"github.com/dwaylb/dway/balancer/internal/ramp"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// Server is safe for concurrent use. Every pick reads the fields up to the start of Counts, so they
// stand together, in as few cache lines as can be.
type Server struct {
	Address  string
	Ramp     ramp.Ramp
	Sites    BySite[Standing]
	Latency  latency.Record
	Counts   staleness.Counts // our own requests
	Reported staleness.Reported
	Failures atomic.Uint64
	Peers    atomic.Pointer[share.Tally] // the requests of the fleet's other proxies, or nil
	Hot      affinity.Majority
	// RefusesPolls says that its latest poll got no connection, or an error of the server's own.
	RefusesPolls    atomic.Bool
	streamed, whole Bodies
	// Assigned counts the requests that something else has routed to it.
	Assigned atomic.Uint64
	// Awaited counts, by class, the waiters whose keys put this server first.
	Awaited [priority.MaxClasses]atomic.Int32

	// These are kept only while the pool has limits.
	Finder   atomic.Pointer[limit.Finder] // nil unless the limit is automatic
	Pace     pace.Pace                    // how long requests hold their slots
	Owed     pace.Owed
	Progress atomic.Int64 // when a request last ended, or the limit was last loosened
	Streams  atomic.Int64 // requests whose answers have begun and not ended
	Long     atomic.Int64 // requests that take far longer than most, under fair queueing
}

// Bodies is what a server has lately done after the headers of one kind of answer. It has when the
// latest request was sent whose body began, the latest whose client left before that, and the latest
// whose client did so after a wait far beyond the usual.
type Bodies struct{ Begun, Empty, LongEmpty atomic.Int64 }

// Bodies returns the record of the server's streams, or of its other answers.
func (s *Server) Bodies(stream bool) *Bodies {
	if stream {
		return &s.streamed
	}
	return &s.whole
}

// Busy reports whether the server holds any of our requests.
func (s *Server) Busy() bool { return s.Counts.Total.InFlight() > 0 }

// Stalled reports whether the server has gone for longer than patience without ending a request.
func (s *Server) Stalled(now, patience time.Duration) bool {
	return now-time.Duration(s.Progress.Load()) > patience
}

// WaitersAhead returns how many wait for the server in a class, or in more urgent ones.
func (s *Server) WaitersAhead(class priority.Class) (n int) {
	for i := range class + 1 {
		n += int(s.Awaited[i].Load())
	}
	return n
}

// ReportAge returns the age of the server's latest report, or -1 if it has sent none.
func (s *Server) ReportAge(now time.Duration) time.Duration {
	if age, ok := s.Reported.Age(now); ok {
		return age
	}
	return -1
}

// Penalty returns the highest that any site has proven against the server.
func (s *Server) Penalty(now time.Duration) (penalty float64) {
	s.Sites.Any(func(standing *Standing) bool {
		if verdict := standing.Health.Verdict(now); verdict.Proven {
			penalty = max(penalty, verdict.Penalty)
		}
		return penalty == 1 // None can be higher.
	})
	return penalty
}

// Down reports whether the host has found the server down for any site.
func (s *Server) Down() bool {
	return s.Sites.Any(func(standing *Standing) bool { return standing.Down.Load() })
}
