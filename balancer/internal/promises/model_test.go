package promises

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// This file says what the promises' words mean. Where the model cannot be sure of something, such
// as whether a server that has had errors is failing, it demands nothing of the balancer.

// server is one server at one proxy: its status, with the model's own knowledge laid over it.
type server struct {
	balancer.ServerStatus
	before          balancer.ServerStatus // the call that has just been made
	listed, unready bool

	// The drain and the weight that must be in force, or nil if the model is not sure.
	drained *bool
	weight  *int
	// ordered says that an operator has changed it at some time.
	ordered      bool
	listedWeight int
	// expectedUntil is how long discovery is sure to remember a server that it has left out.
	expectedUntil time.Duration

	held int
	// mayLinger counts the ended requests whose slots may still be kept for abandoned work.
	mayLinger int
	erred     bool
	// lastProgress is the last moment at which it may have ended a request.
	lastProgress time.Duration
}

func (s *server) String() string {
	return fmt.Sprintf("%s (in pool %v, weight %d, draining %v, tier %d, in flight %d + %d, limit %d)",
		s.Address, s.listed, s.Weight, s.Draining, s.Tier, s.Load.InFlight, s.PeersInFlight, s.Limit)
}

func (s *server) takesRequests() bool { return s.listed && !s.unready && s.Weight > 0 && !s.Draining }

func (s *server) available(r *request) bool { return s.takesRequests() && r.host.up(s.Address) }

// candidate reports whether the server is available, and the request has not tried it.
func (s *server) candidate(r *request) bool {
	return s.available(r) && !slices.Contains(r.Tried, s.Address)
}

func (s *server) well() bool { return !s.erred }

func (s *server) free() bool { return s.Limit == 0 || s.Load.InFlight+s.PeersInFlight < s.Limit }

// plainlyIdle reports whether nothing at all spoke against the server during the last call.
func (s *server) plainlyIdle(r *request) bool {
	return s.well() && s.before.Load.InFlight+s.Load.InFlight+s.PeersInFlight+r.host.inFlight(s.Address) == 0 &&
		s.before.Slowness == 1 && s.before.Warmth == 1 && s.Warmth == 1
}

// request is a pick or a waiter, and what has become of it.
type request struct {
	balancer.Request
	id         int
	host       *host
	queueClass priority.Class // its class as of its arrival
	home       *server        // the first in its key's order as of its arrival, or nil
	queued     bool
	assigned   bool
	fair       balancer.Fairness // as of its arrival
	counted    bool              // The queue counts its slot, for fairness or a reserve.
	expire     func() bool

	answers   int
	err       error
	lease     balancer.Lease
	heldThere int // our requests at its server, as it got there
}

func (r *request) String() string {
	text := fmt.Sprint("request ", r.id)
	for _, part := range []struct {
		shown bool
		name  string
		value any
	}{
		{r.Class != 0, "class", r.Class}, {r.Key != 0, "key", r.Key}, {len(r.Tried) > 0, "tried", r.Tried},
		{r.Flow != balancer.Flow{}, "flow", r.Flow.Label(true)}, {r.Site != 0, "site", r.Site}, {r.host != nil, "host", r.host}, {!r.Deadline.IsZero(), "deadline", r.Deadline.Sub(origin)},
	} {
		if part.shown {
			text += fmt.Sprintf(" [%s %v]", part.name, part.value)
		}
	}
	return text
}

// host is a [balancer.Host]. The nil host finds every server up and idle.
type host struct {
	number     int
	conditions map[string]balancer.Condition
	loads      map[string]int
}

func (h *host) Check(_ int, address string) (balancer.Condition, int) {
	return h.conditions[address], h.loads[address]
}

func (h *host) Group() uint64 { return uint64(h.number) }

func (h *host) String() string { return fmt.Sprint(h.number) }

func (h *host) up(address string) bool { return h == nil || h.conditions[address] == balancer.Up }

func (h *host) inFlight(address string) int {
	if h == nil {
		return 0
	}
	return h.loads[address]
}

// picks yields the requests for which the last call has chosen a server.
func (p *proxy) picks(yield func(*request, *server) bool) {
	for _, r := range p.answered {
		if r.err == nil && !r.assigned && !yield(r, p.server(r.lease.Address())) {
			return
		}
	}
}

func (p *proxy) find(is func(*server) bool) *server {
	if i := slices.IndexFunc(p.servers, is); i >= 0 {
		return p.servers[i]
	}
	return nil
}

// fixedLimit is 0 if there is none.
func (p *proxy) fixedLimit(weight int) int {
	if p.options.MaxInFlight == 0 {
		return 0
	}
	return max((p.options.MaxInFlight*weight+p.unit/2)/p.unit, 1)
}

// mayUse reports whether a server is surely good enough for a request, free or not.
func (p *proxy) mayUse(r *request, s *server) bool {
	return s.candidate(r) && s.well() &&
		(s.Tier == 0 || p.options.Overflow || p.find(func(other *server) bool { return other.Tier < s.Tier && other.candidate(r) }) == nil)
}

func (p *proxy) peersWait() bool {
	return p.status.Fleet != nil && slices.ContainsFunc(p.status.Fleet.Peers, func(peer balancer.PeerStatus) bool { return peer.Waiting > 0 })
}

// waitsForItsKey reports whether a request may pass over a free server for its key's own. It may
// while that is full and ends requests, or while the free one is another waiter's own.
func (p *proxy) waitsForItsKey(r *request, free *server) bool {
	home := r.home
	if home == nil || !home.candidate(r) || home.free() || p.options.Overflow || r.answers > 0 && r.queued {
		return false
	}
	// No request has taken longer than the time from the start until the last of them ended.
	hung := p.elapsed > 100*home.lastProgress
	return !hung || free.Tier != home.Tier ||
		slices.ContainsFunc(slices.Concat(p.waiting, p.answered), func(other *request) bool { return other.queued && other.home == free })
}

// homeOf returns the first server in a key's order, among those of the first tier, and of our zone if any is.
func (p *proxy) homeOf(key balancer.Key) *server {
	if key == 0 {
		return nil
	}
	var tier []*server
	for _, s := range p.servers {
		switch {
		case !s.takesRequests():
		case len(tier) == 0 || s.Tier < tier[0].Tier:
			tier = []*server{s}
		case s.Tier == tier[0].Tier:
			tier = append(tier, s)
		}
	}
	if slices.ContainsFunc(tier, p.isHome) {
		tier = slices.DeleteFunc(tier, func(s *server) bool { return !p.isHome(s) })
	}
	var order affinity.Order
	for _, s := range tier {
		order.Add(s.Address, s.Weight)
	}
	if first := order.First(affinity.SlotOf(uint32(key)), func(int) bool { return true }); first >= 0 {
		return tier[first]
	}
	return nil
}

// isHome is true of every server if the proxy has no zone.
func (p *proxy) isHome(s *server) bool { return p.options.Zones[s.Address] == p.options.Zone }

func (p *proxy) goesByReports() bool { return p.hasReports && p.options.View != staleness.Local }

// comparesAllAlike reports whether a request's choices cover all of its candidates in a tier, and
// the tier's weights are equal.
func (p *proxy) comparesAllAlike(r *request, tier int) bool {
	candidates, weight := 0, 0
	for _, s := range p.servers {
		if !s.takesRequests() || s.Tier != tier {
			continue
		}
		if weight != 0 && s.Weight != weight {
			return false
		}
		if weight = s.Weight; s.candidate(r) {
			candidates++
		}
	}
	if given := p.options.Choices; len(given) > 0 {
		return given[min(int(r.queueClass), len(given)-1)] >= candidates
	}
	return p.status.Classes[r.queueClass].Choices >= candidates
}

func (p *proxy) fair() bool { return p.options.Fair != balancer.Fairness{} }

// mayBeLong reports whether a fair queue could have found any request long. That takes time.
func (p *proxy) mayBeLong() bool { return p.fair() && p.elapsed > 0 }

// mayKeepASlot reports whether a request may leave a server's slot to short ones, as the last that is free in its tier.
func (p *proxy) mayKeepASlot(r *request, free *server) bool {
	slots, held := 0, 0
	for _, s := range p.servers {
		if s.Tier != free.Tier {
			continue
		}
		if held += s.Load.InFlight; p.mayUse(r, s) && s.free() {
			slots += cmp.Or(s.Limit, math.MaxInt32) - s.Load.InFlight - s.PeersInFlight
		}
	}
	return p.mayBeLong() && slots <= 1 && held >= 3
}

// couldHaveHad reports whether a waiter was sure to be content with the slot that another request has just got.
func (p *proxy) couldHaveHad(waiter *request, chosen *server) bool {
	held := 0
	for _, s := range p.servers {
		held += s.Load.InFlight
	}
	return waiter.Key == 0 && p.mayUse(waiter, chosen) && !p.peersWait() && (!p.mayBeLong() || held <= 3 && p.options.MaxInFlight != 0)
}

// heldBefore counts some of the slots that were held as the last call handed out its only one. It
// reports false if the model cannot be sure of that.
func (p *proxy) heldBefore(counts func(*request) bool) (slots int, sure bool) {
	for _, r := range p.held {
		if !r.assigned && (!r.counted || r.fair != p.options.Fair) {
			return 0, false
		}
		if !r.assigned && counts(r) && !slices.Contains(p.answered, r) {
			slots++
		}
	}
	for _, s := range p.known {
		if s.mayLinger > 0 {
			return 0, false
		}
	}
	return slots, len(p.answered) == 1
}
