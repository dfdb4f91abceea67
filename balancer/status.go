package balancer

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/balancer/internal/reason"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// Status is a pool at one moment. It is read from the counters that picks keep
// anyway, while they run, so its figures need not add up exactly.
type Status struct {
	Servers []ServerStatus
	Classes []ClassStatus
	// Fallbacks counts the picks that found no better server than one that was
	// "warming", "failing" or already "tried", and those that found "no_server".
	Fallbacks map[string]uint64
	// Preference is the share of picks, from 0 to 1, that prefer the idle server that has
	// answered soonest. It is high while that is seen to lower latency.
	Preference float64
	Affinity   AffinityStatus
	Retries    RetryStatus
	Zone       ZoneStatus
	// Flows is the number that the pool knows, under [Config.Fair].
	Flows int
	// Fleet is nil unless the balancer shares its counts.
	Fleet *FleetStatus
	// RejectedReports counts the load reports and polls that could not be used, by their fault. A balancer
	// never sees those, so only the status of a transport or of a gRPC channel has them.
	RejectedReports map[string]uint64
}

// ClassStatus is one class of a pool.
type ClassStatus struct {
	Choices  int // d in force
	Waiting  int
	Shed     uint64
	TimedOut uint64
	// OverShare counts those of Shed and TimedOut that came with [ErrOverShare].
	OverShare uint64
	Refused   Refusals
}

// Refusals counts the requests that got no server, by the words of [ReasonOf].
type Refusals struct{ NoServer, QueueFull, OverShare, Timeout, TooLate, ClientLeft uint64 }

// ByReason returns the counts by those words.
func (r Refusals) ByReason() map[string]uint64 {
	return map[string]uint64{
		reason.NoServer.String(): r.NoServer, reason.QueueFull.String(): r.QueueFull, reason.OverShare.String(): r.OverShare,
		reason.Timeout.String(): r.Timeout, reason.TooLate.String(): r.TooLate, reason.ClientLeft.String(): r.ClientLeft,
	}
}

func refusals(counts *reason.Refusals) Refusals {
	of := func(why reason.Reason) uint64 { return counts.Of(why).Load() }
	return Refusals{of(reason.NoServer), of(reason.QueueFull), of(reason.OverShare), of(reason.Timeout), of(reason.TooLate), of(reason.ClientLeft)}
}

// ServerStatus is one server of a pool.
type ServerStatus struct {
	Server
	Draining bool
	// These four are as in [Endpoint].
	Zone, Name           string
	Unready, Terminating bool
	// Tier is 0 unless the server is a backup. A tier is used when those below it cannot be.
	Tier int
	// Down is the latest verdict of a [Host], for any site.
	Down bool
	// Limit is the most requests that it may hold now, or 0 for any number.
	Limit int
	// Load counts all classes, and ByClass each.
	Load    ServerLoad
	ByClass []ServerLoad
	// Assigned counts those of its picks that came from [Balancer.Assign].
	Assigned uint64
	// PeersInFlight is the requests that it holds from the other balancers of a fleet.
	PeersInFlight int
	// Failures counts the leases that ended in [Failure], or as [Unanswered] after a wait
	// far beyond what the pool's servers take.
	Failures uint64
	// Penalty is from 0, for a server that fails no more than its peers, to 1.
	// Above 0.5 the server is a last resort. It is the highest over the sites.
	Penalty float64
	// Declines says that the penalty is for [Declined] requests, or for clients that left early.
	Declines bool
	// Pause is what is left of the time for which the server has asked to be left alone, and is.
	Pause time.Duration
	// ErrorRun is the number of its errors since it last answered well, at the site that has most.
	// An error that cannot be the request's doing, such as a refused connection, counts as several.
	ErrorRun int
	// Warmth is the part of its share that slow start allows, up to 1.
	Warmth float64
	// Latency is the recent mean time that the server has taken to answer, or 0 if that is not known. It is
	// scaled to the pool's usual mix of routes, so it does not depend on which requests the server got.
	Latency time.Duration
	// Slow says that several of its answers have shown it to be slow. Unlike Slowness, it stays so while the server is tried again.
	Slow bool
	// Unanswered is the age of the oldest request that was sent after its last answer. It is 0 if there
	// is none, or if that one has been given up. Only a balancer that learns from latency knows it.
	Unanswered time.Duration
	// HotKey says that one [Key] has lately kept it busy.
	HotKey bool
	// Slowness is the factor by which its depth counts more than its peers', because it has
	// been found slow or has been silent for long. It is 1 for most servers.
	Slowness float64
	// ReportAge is negative if the server has not reported.
	ReportAge time.Duration
}

// ServerLoad counts requests on a server.
type ServerLoad struct {
	Picks    uint64  // ever
	InFlight int     // of this balancer
	Depth    float64 // of all balancers, as the view estimates it
}

// AffinityStatus counts the picks that had a [Key].
type AffinityStatus struct {
	// First counts those that got the first server of their key's order, and Other the rest.
	First, Other uint64
}

// ZoneStatus counts the picks that were made with a [Config.Zone].
type ZoneStatus struct {
	Name string
	// Stayed counts those of a server in that zone, and Left the rest.
	Stayed, Left uint64
}

var fallbackNames = [...]string{
	choose.Warming: "warming", choose.Doubted: "failing", choose.Failing: "failing", choose.Tried: "tried", choose.Unavailable: "no_server",
}

// Status returns the state of the pool.
func (b *Balancer) Status() Status {
	b.core.ReleaseLingering()
	plan := b.core.Pool.Plan()
	status := Status{
		Servers: make([]ServerStatus, len(plan.Members)), Classes: make([]ClassStatus, plan.Classes),
		Fallbacks: map[string]uint64{}, Flows: plan.Flows.Len(),
		Affinity: AffinityStatus{First: b.core.KeyFirst.Load(), Other: b.core.KeyOther.Load()},
		Retries:  RetryStatus{Allowed: plan.Retries.Allowed.Load(), Denied: plan.Retries.Denied.Load()},
		Zone:     ZoneStatus{Name: plan.Zone, Stayed: b.core.Stayed.Load(), Left: b.core.Left.Load()},
		Fleet:    fleetStatus(plan.Fleet), // before the counts, so that they are no older than its Agreed
	}
	for o := choose.Warming; o < choose.Unavailable; o++ {
		status.Fallbacks[fallbackNames[o]] += b.core.Fallbacks[o].Load()
	}
	for class := range b.core.Refused { // also those that a reload has removed, so that the count never falls
		status.Fallbacks[fallbackNames[choose.Unavailable]] += b.core.Refused[class].Of(reason.NoServer).Load()
	}
	for class := range status.Classes {
		var s choose.Search
		s.Init(plan, 0, &choose.Request{Class: priority.Class(class)})
		if s.UsesScores() {
			status.Preference = plan.Latency.Trust()
		}
		status.Classes[class] = ClassStatus{
			Choices: min(s.Choices(), len(plan.All.Members)),
			Shed:    b.core.Shed[class].Load(), TimedOut: b.core.TimedOut[class].Load(), OverShare: b.core.OverShare[class].Load(),
			Refused: refusals(&b.core.Refused[class]),
		}
	}
	for class, queue := range b.core.Queues() {
		status.Classes[plan.Class(priority.Class(class))].Waiting += int(queue.Waiting)
	}
	now := plan.Now()
	for i, m := range plan.Members {
		status.Servers[i] = serverStatus(plan, m, now)
	}
	return status
}

func serverStatus(plan *pool.Plan, m *pool.Member, now time.Duration) ServerStatus {
	status := ServerStatus{
		Server: Server{Address: m.Address, Weight: m.Weight}, Draining: m.Draining, Tier: m.Rank, Down: m.Down(),
		Failures: m.Failures.Load(), Penalty: m.Penalty(now), ReportAge: m.ReportAge(now), Slowness: 1,
		Warmth: plan.TierOf(m.Server).Warmest.Warmth(&m.Ramp, now, plan.SlowStart), HotKey: m.Hot.Any(), Assigned: m.Assigned.Load(),
	}
	m.Sites.Any(func(standing *server.Standing) bool {
		pause, declines := standing.Health.Cause(now)
		status.Pause, status.ErrorRun = max(status.Pause, pause), max(status.ErrorRun, standing.Errors.Errors())
		status.Declines = status.Declines || declines && status.Penalty > 0
		return false
	})
	details := &plan.Details[m.Position]
	status.Zone, status.Name, status.Unready, status.Terminating = details.Zone, details.Name, details.Unready, details.Terminating
	if plan.Timed {
		status.Latency, status.Slowness = m.Latency.Mean(), plan.Latency.Slowness(&m.Latency, now)
		status.Slow, status.Unanswered = m.Latency.Slow(), m.Latency.Unanswered(now)
	}
	if limit := m.LimitInForce(); limit != pool.Unlimited {
		status.Limit = limit
	}
	if tally := m.Peers.Load(); tally != nil {
		status.PeersInFlight = tally.InFlight()
		if status.Limit > 0 {
			status.Limit = tally.Allowed(status.Limit)
		}
	}
	_, others := peers.Load(plan, m, 0, plan.Now)
	status.Load = serverLoad(&m.Counts.Total, others)
	if plan.Classes == 1 {
		status.ByClass = []ServerLoad{status.Load}
		return status
	}
	for class := range priority.Class(plan.Classes) {
		others, _ := peers.Load(plan, m, class, plan.Now)
		status.ByClass = append(status.ByClass, serverLoad(&m.Counts.ByClass[class], others))
	}
	return status
}

func serverLoad(counter *staleness.Counter, others float64) ServerLoad {
	inFlight := counter.InFlight()
	return ServerLoad{Picks: counter.Started(), InFlight: inFlight, Depth: float64(inFlight) + others}
}

// Absent returns the weight, the drain and the counts of a server that
// [Balancer.Discover] has left out and still remembers.
func (b *Balancer) Absent(address string) (status ServerStatus, ok bool) {
	m, ok := b.core.Pool.Absent(address)
	if !ok {
		return status, false
	}
	if fleet := b.core.Pool.Plan().Fleet; fleet != nil {
		status.PeersInFlight = fleet.InFlight(address)
	}
	status.Server, status.Draining = Server{Address: address, Weight: m.Weight}, m.Draining
	status.Load, status.Failures, status.ReportAge = serverLoad(&m.Counts.Total, 0), m.Failures.Load(), -1
	return status, true
}
