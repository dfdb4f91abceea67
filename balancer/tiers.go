package balancer

import (
	"maps"
	"slices"

	registry "github.com/dwaylb/dway/balancer/internal/generic"
	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/ramp"
	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/staleness"
)

// Health finds the servers that do worse than their peers, so it cannot find a tier whose
// servers have all died. A tier is therefore out when each of its servers has failed its
// latest request, and they have failed outAfter in a row between them. If requests cause
// errors at a rate of 1%, two servers do that about 3 times in 100 million requests.
const outAfter = 4

// tierRecord is what is known of a tier's servers taken together. Each tier has its own, so that
// servers which stand by do not change how the others are judged.
type tierRecord struct {
	estimator staleness.Estimator
	warmest   ramp.Warmest
}

func (b *Balancer) recordOf(tier int) *tierRecord {
	for len(b.tierRecords) <= tier {
		b.tierRecords = append(b.tierRecords, new(tierRecord))
	}
	return b.tierRecords[tier]
}

// firstTier returns the plan of the servers that get the requests while all is well.
func (p *plan) firstTier() *plan {
	if len(p.tiers) > 0 {
		return p.tiers[0]
	}
	return p
}

// tierOf returns the plan of a server's tier, or of the first if the server takes no requests.
func (p *plan) tierOf(s *server) *plan {
	if len(p.tiers) > 0 {
		if m := p.byAddress[s.address]; m != nil && m.among != nil {
			return m.among
		}
	}
	return p.firstTier()
}

// divide gives a plan one of its own for each tier, if there are backups.
func (b *Balancer) divide(p *plan, members []registry.Member[*server]) {
	if len(p.config.Backups)+len(b.discoveredTiers) == 0 {
		return
	}
	for i, addresses := range append(slices.Clip(b.discoveredTiers), p.config.Backups) {
		for _, address := range addresses {
			if m := p.byAddress[address]; m != nil {
				m.tier = i + 1
			}
		}
	}
	byTier := map[int][]registry.Member[*server]{}
	for i := range p.members {
		if m := &p.members[i]; m.takesRequests() {
			byTier[m.tier] = append(byTier[m.tier], members[i])
		}
	}
	numbers := slices.Sorted(maps.Keys(byTier))
	if len(numbers) > 0 {
		p.tierRecord = b.recordOf(numbers[0])
	}
	if len(numbers) < 2 {
		return
	}
	p.pairs = nil
	for _, number := range numbers {
		tier := b.newPlan(p.config, byTier[number])
		tier.tierRecord, p.tiers = b.recordOf(number), append(p.tiers, tier)
		for _, m := range tier.members {
			m.tier = number
			*p.byAddress[m.address] = m
		}
	}
}

// chooseByTier is [scan.choose] within the first tier that is well.
func (s *scan) chooseByTier() (*member, error) {
	whole, crowded := s.plan, -1
	for i, tier := range whole.tiers {
		s.enter(tier, i)
		m := s.sample()
		if m == nil && s.met.has(warming) {
			s.accepts = warming
			m = s.sample()
		}
		switch {
		case m != nil && m.sites.at(s.site).errors.Errors() == 0:
			return m, nil
		case !s.tierIsWell():
			if s.probes = m != nil && len(s.tried) == 0 && m.sites.at(s.site).errors.ProbeDue(s.now()); s.probes {
				return m, nil
			}
		case m != nil:
			return m, nil
		case !whole.config.Overflow:
			return s.choose()
		case crowded < 0:
			crowded = i
		}
	}
	if crowded >= 0 {
		s.enter(whole.tiers[crowded], crowded)
	} else {
		s.enter(whole, 0) // No tier is better than another.
	}
	return s.choose()
}

// enter confines the scan to a tier, which comes after so many others.
func (s *scan) enter(tier *plan, passed int) {
	s.setPlan(tier)
	s.passed, s.accepts, s.met, s.turn = passed, none, 0, nil
}

// tierIsWell reports whether the scan's tier is not out, and has a server that could take the
// request now or when it has a free slot.
func (s *scan) tierIsWell() bool {
	var c candidate
	errors, untried := 0, false
	survey := *s // What it sees of the host's verdicts must not move a slow start.
	for i := range s.plan.candidates {
		if survey.look(&c, i); c.hindered && (c.condition != Up || c.health.Penalty > health.Shunned) {
			continue
		}
		run, isUntried := c.sites.at(s.site).errors.Errors(), !c.hindered || !c.tried
		if run == 0 && isUntried {
			return true
		}
		errors, untried = errors+run, untried || isUntried
	}
	return untried && errors < outAfter
}

// passTiers gives a turn to a server of each tier that a pick has passed over, so that they
// are probed while backups serve.
func (b *Balancer) passTiers(s *scan, p *plan, chosen *member) {
	for _, tier := range p.tiers[:s.passed] {
		standing := tier.turn(s.dice).sites.at(s.site)
		if !standing.health.Clear() {
			b.judges.at(s.site).Turn(&standing.health, s.now())
		}
		if standing.errors.Errors() > 0 {
			standing.errors.Pass()
		}
	}
	if s.probes {
		chosen.sites.at(s.site).errors.Probe(s.now())
	}
}

// turn returns the server that would get a request in an even split.
func (p *plan) turn(d dice) *member {
	return &p.candidates[p.pool.Pick(uint64(d), 1, 0, func(int) (picker.Load, bool) { return picker.Load{}, true })]
}

// learnErrors keeps a server's run of errors. Any answer but an error ends it, and a good
// answer to a probe ends those of its whole tier, which may be old by then.
func (p *plan) learnErrors(s *server, o *observation, result health.Result) {
	run := &s.sites.at(o.site).errors
	switch {
	case result == health.Faulty:
		run.Fail(o.at)
	case o.outcome == Unanswered:
	case run.Probed() && p.byAddress[s.address] != nil:
		tier := p.byAddress[s.address].tier
		for i := range p.members {
			if m := &p.members[i]; m.tier == tier {
				m.sites.at(o.site).errors.End()
			}
		}
	default:
		run.End()
	}
}
