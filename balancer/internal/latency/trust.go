package latency

// Group is a pick's part in the comparison.
type Group uint8

// The groups.
const (
	// Neither is for picks to which scores do not apply.
	Neither Group = iota
	// ByScore is for picks that prefer a server by its score.
	ByScore
	// ByChance is for picks that could have done so.
	ByChance
)

// Assign puts a pick in a group, given a chance from 0 to 1.
func (m *Model) Assign(chance float64) Group {
	switch trust := m.trust.load(); {
	case trust == 0:
		return Neither
	case chance < trust:
		return ByScore
	default:
		return ByChance
	}
}

// Trust returns the share of picks that prefer a server by its score.
func (m *Model) Trust() float64 { return m.trust.load() }

func (m *Model) share() float64 { return leastShare + (mostShare-leastShare)*min(m.lead, 1) }

// concurrency is from 0 to 1, by the mean number of requests in flight. By Little's law,
// that is their latency over the time between them.
func (m *Model) concurrency() float64 {
	if m.samples < levelWindow || m.gap == 0 {
		return 0
	}
	return min(max((m.mean/m.gap-fewRequests)/(enoughRequests-fewRequests), 0), 1)
}

// learnTrust weighs each sample by how rare its group is, so that the lead drifts by the
// difference between the groups' means.
func (m *Model) learnTrust(s *Sample, excess float64) {
	if s.Group == Neither {
		return
	}
	haste := min(max(usualVariance/(m.deviation*m.deviation), 1), mostHaste)
	step, trust := haste*leadStep/float64(s.Servers+8), max(m.trust.load(), leastShare)
	if s.Group == ByScore {
		m.lead -= step * (excess + worthwhile) / trust
	} else {
		m.lead += step * excess / (1 - trust)
	}
	m.lead = min(max(m.lead, 0), fullLead)
}
