package balancer

import (
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// fallback is a reason to pass a server over. A pick that finds nothing else
// accepts them, in this order.
type fallback uint8

const (
	none fallback = iota
	warming
	failing
	tried
	noServer
)

var fallbackNames = [...]string{warming: "warming", failing: "failing", tried: "tried", noServer: "no_server"}

// scan weighs the servers that one pick samples.
type scan struct {
	balancer *Balancer
	plan     *plan
	host     Host
	tried    []string
	class    priority.Class
	draw     uint64
	choices  int

	// The classes that the strategy compares, if there is more than one.
	byClass     bool
	first, last priority.Class

	started time.Duration // not 0 if reports are in use
	others  staleness.Reading
	clock   time.Duration // read at most once, and only if needed

	accepts fallback // the worst fallback that is not passed over
	next    fallback // the mildest that was
	sawFull bool

	leader    *server // the first that could take the request
	byReports bool
}

func (s *scan) init(b *Balancer, p *plan, draw uint64, r *Request) {
	s.balancer, s.plan, s.draw = b, p, draw
	s.host, s.tried, s.class = r.Host, r.Tried, p.class(r.Class)
	s.choices = p.choices(s.class, b.estimator.Polled())
	s.byClass = p.config.Classes > 1 && p.config.Strategy != priority.Total
	s.first, s.last = p.config.Strategy.Rivals(s.class)
	if b.usesReports(p) {
		s.started = s.now()
		s.others = b.estimator.Read(p.config.View, s.started, len(p.candidates), s.first, s.last)
	}
}

func (s *scan) now() time.Duration {
	if s.clock == 0 {
		s.clock = s.balancer.now()
	}
	return s.clock
}

func (s *scan) choose() (*member, error) {
	for {
		s.next = noServer
		if i := s.plan.pool.Pick(s.draw, s.choices, s.plan.config.Fuzz, s.load); i != picker.None {
			return &s.plan.candidates[i], nil
		}
		switch {
		case s.sawFull && s.next > warming:
			// Waiting for a good server beats a free slot on one that fails.
			return nil, ErrBusy
		case s.next == noServer:
			return nil, ErrNoServer
		}
		s.accepts = s.next
	}
}

// passes reports whether a server with this drawback is passed over.
func (s *scan) passes(drawback fallback) bool {
	if drawback <= s.accepts {
		return false
	}
	s.next = min(s.next, drawback)
	return true
}

func (s *scan) load(candidate int) (picker.Load, bool) {
	m := &s.plan.candidates[candidate]
	mine := m.counts.Total.InFlight()
	unleased := 0
	if s.host != nil {
		condition, inFlight := s.host.Check(m.position, m.address)
		if (condition == Down) != m.health.down.Load() && condition != Excluded {
			s.balancer.noteDown(s.plan, m.server, condition == Down)
		}
		if condition != Up {
			return picker.Load{}, false
		}
		unleased = max(inFlight-mine, 0)
	}
	if len(s.tried) > 0 && slices.Contains(s.tried, m.address) && s.passes(tried) {
		return picker.Load{}, false
	}
	severity := 0.0
	if !m.health.clear() {
		severity = m.health.passOver(s.balancer.baselineRate(), s.now(), s.leader == nil)
		if severity > shunnedAbove && s.passes(failing) {
			return picker.Load{}, false
		}
	}
	if mine >= m.limit {
		s.sawFull = true
		return picker.Load{}, false
	}
	if s.leader == nil {
		s.leader = m.server
		// Leading a sample comes once a share. A silent server takes that turn on the
		// one measure that it has in common with the rest: our own counts.
		s.byReports = s.started != 0 && !s.others.Silent(&m.reported) && s.chance(-1) >= s.others.Caution()
	}
	warmth := 1.0
	if s.plan.config.SlowStart > 0 {
		if warmth = s.warmth(m.server); warmth < 1 && !s.admitsCold(m.server, warmth, candidate) && s.passes(warming) {
			return picker.Load{}, false
		}
	}

	rivals, total := s.depths(m, candidate, mine, unleased)
	if warmth < 1 || severity > 0 {
		rivals, total = penalise(rivals/warmth, severity), penalise(total/warmth, severity)
	}
	if !s.byClass {
		return picker.Load{First: total}, true
	}
	first, second := s.plan.config.Strategy.Rank(rivals, total)
	return picker.Load{First: first, Second: second}, true
}

// depths returns a server's depth in the rival classes and in all, by the view.
func (s *scan) depths(m *member, candidate, mine, unleased int) (rivals, total float64) {
	total = float64(mine) * m.scale
	if s.byClass {
		rivals = float64(m.counts.InClasses(s.first, s.last)) * m.scale
	}
	// Reports count the host's other requests too, so the two are not added.
	others := float64(unleased) * m.scale
	if s.byReports {
		inClasses, reported, noise := s.others.Others(&m.reported)
		if noise != 0 {
			noise *= bell(s.dice(candidate))
		}
		others = max(others, reported+noise)
		if s.plan.config.Strategy == priority.Independent {
			rivals += inClasses + noise
		} else {
			// Whole requests can tie, and so leave the total its say.
			rivals += math.Floor(inClasses + 0.5)
		}
	}
	return rivals, total + others
}

// dice returns random bits that belong to this pick and candidate.
func (s *scan) dice(candidate int) uint64 {
	high, low := bits.Mul64(s.draw^0xa0761d6478bd642f, (uint64(candidate)+1)*0x9e3779b97f4a7c15)
	high, low = bits.Mul64(high^low, 0xe7037ed1a0b428db)
	return high ^ low
}

// chance returns a number from 0 to 1 that belongs to this pick and candidate.
func (s *scan) chance(candidate int) float64 {
	return float64(s.dice(candidate+len(s.plan.candidates)+1)>>11) / (1 << 53)
}

// bell turns random bits into a near-normal variate: the sum of three uniforms
// from -1 to 1, each of variance ⅓.
func bell(dice uint64) float64 {
	const width = 21
	const mask = 1<<width - 1
	return float64(int64(dice&mask+dice>>width&mask+dice>>(2*width)&mask))/(1<<(width-1)) - 3
}
