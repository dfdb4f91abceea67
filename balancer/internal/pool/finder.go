package pool

import (
	"math"
	"time"

	"github.com/dwaylb/dway/balancer/internal/limit"
	"github.com/dwaylb/dway/balancer/internal/route"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/internal/share"
)

// A route is slow if it takes so many times as long as the mean request. A wait of about one mean
// request, which is what shows a knee, is then lost in its own duration.
const slowRoute = 2

// TeachFinder gives a request's duration to the finder of its server's limit, which in a fleet is
// the leader's. sent is what the server held when the request was sent.
func (p *Plan) TeachFinder(s *server.Server, r *route.Route, took time.Duration, sent limit.Depth) {
	ended, most := s.Held(), s.Limit()
	logTook, known := p.Routes.Holds.Add(r.Hold(), took, most > 0 && ended.All >= most-1)
	slow := !known || p.Routes.Holds.Scale(r.Hold()) > slowRoute
	if finder := s.LeadingFinder(); finder != nil {
		finder.Learn(&limit.Sample{LogTook: logTook, Slow: slow, Fair: p.Fair, Sent: sent, Ended: ended, Servers: len(p.TierOf(s).Members)})
	} else if peers := s.Peers.Load(); peers != nil {
		if !slow {
			scaled := time.Duration(math.Exp(logTook + p.Routes.Holds.Usual()))
			peers.Sampled(share.Sample{Took: scaled, Held: uint32(sent.All), Streams: uint32(sent.Streams)})
		}
		peers.Answered()
	}
}

// Held returns the requests that await their answers at the servers that are in use.
func (p *Plan) Held() (held limit.Held) {
	members := p.Tiers[0].Members
	for i := range members {
		m, depth := &members[i], members[i].Held()
		held.Own += float64(m.Counts.Total.InFlight() - int(m.Streams.Load()))
		held.Each += float64(depth.All-depth.Streams) / float64(len(members))
	}
	return held
}

// fleetFinder is a server's finder as the fleet sees it. It implements [share.Finder] and
// [share.Learner]. The server has none for a moment while the options change.
type fleetFinder struct {
	*server.Server
	pool *Pool
}

func (f fleetFinder) PeerChanged(now time.Duration, _, _ int) { f.Progress.Store(int64(now)) }

func (f fleetFinder) PeerAnswered(sample share.Sample) {
	records := &f.pool.Records
	if finder := f.Finder.Load(); finder != nil {
		ended := f.Held()
		ended.All++ // It has been counted out already.
		finder.Learn(&limit.Sample{
			LogTook: math.Log(float64(sample.Took+1)) - records.Routes.Holds.Usual(), Slow: sample.Held == 0, Fair: f.pool.Plan().Fair,
			Sent: limit.Depth{All: int(sample.Held), Streams: int(sample.Streams)}, Ended: ended, Servers: len(f.pool.Plan().TierOf(f.Server).Members),
		})
	}
}

func (f fleetFinder) Follow(limit int) {
	if finder := f.Finder.Load(); finder != nil {
		finder.Follow(limit)
	}
}
