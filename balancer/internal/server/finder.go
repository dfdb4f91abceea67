package server

import "github.com/dwaylb/dway/balancer/internal/limit"

// Held returns the requests that the whole fleet has on the server.
func (s *Server) Held() limit.Depth {
	held := limit.Depth{All: s.Counts.Total.InFlight(), Streams: int(s.Streams.Load())}
	if peers := s.Peers.Load(); peers != nil {
		held.All, held.Streams = held.All+peers.InFlight(), held.Streams+peers.Streams()
	}
	return held
}

// LeadingFinder returns nil unless this proxy finds the server's limit. In a fleet, one does so for all.
func (s *Server) LeadingFinder() *limit.Finder {
	if peers := s.Peers.Load(); peers != nil && !peers.Leads() {
		return nil
	}
	return s.Finder.Load()
}

// Limit returns the automatic limit, or 0 if there is none.
func (s *Server) Limit() int {
	finder := s.Finder.Load()
	if finder == nil {
		return 0
	}
	found, plusStreams := finder.Limit()
	if plusStreams {
		return found + s.Held().Streams
	}
	return found
}

// Spare returns how much of the automatic limit is beyond the server's workers.
func (s *Server) Spare() int {
	finder := s.Finder.Load()
	if finder == nil {
		return 0
	}
	found, _ := finder.Limit()
	return found - limit.Workers(found)
}
