package server

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/limit"
)

// StepFinder tells the finder of an automatic limit, if there is one, that a request has begun or
// ended. Until then the server held the requests that it holds now, plus change.
func (s *Server) StepFinder(now time.Duration, change int, event limit.Event) {
	finder := s.Finder.Load()
	if finder == nil {
		return
	}
	// In a fleet, one proxy leads, and finds the limit from everyone's requests.
	if peers := s.Peers.Load(); peers != nil {
		if !peers.Leads() {
			if event == limit.Answer {
				peers.Answered()
			}
			return
		}
		change += peers.InFlight()
	}
	finder.Step(now, s.Counts.Total.InFlight()+change, event, s.Pace.Spread())
}

// PeerChanged is StepFinder for the requests of the fleet's other proxies.
func (s *Server) PeerChanged(now time.Duration, held, answers int) {
	finder, event := s.Finder.Load(), limit.Other
	if finder == nil {
		return // The options are being changed.
	}
	if answers > 0 {
		s.Progress.Store(int64(now))
		event = limit.Answer
	}
	for range max(answers, 1) {
		finder.Step(now, held, event, s.Pace.Spread())
	}
}

// Limit returns the automatic limit that this proxy has found, or 0 if it has none.
func (s *Server) Limit() int {
	if finder := s.Finder.Load(); finder != nil {
		return finder.Limit()
	}
	return 0
}
