package affinity

import "sync/atomic"

// Majority finds the key, if there is one, that keeps a server busy, by Boyer and Moore's
// vote. The zero Majority has none. It is safe for concurrent use, though a race may lose a vote.
type Majority struct {
	word atomic.Uint32 // the leading slot, above its votes
}

// Hot reports whether the slot keeps the server busy.
func (m *Majority) Hot(slot Slot) bool {
	word := m.word.Load()
	return Slot(word>>16) == slot && uint16(word) >= hotVotes
}

// Any reports whether some slot does.
func (m *Majority) Any() bool { return uint16(m.word.Load()) >= hotVotes }

// Vote counts a request whose key puts the server first. busy says that the server held others.
func (m *Majority) Vote(slot Slot, busy bool) {
	word := m.word.Load()
	leader, votes := Slot(word>>16), int(uint16(word))
	switch {
	case !busy && (votes == 0 || leader == slot):
		return
	case !busy:
		votes-- // so that a key that has cooled is forgotten at any load
	case leader == slot || votes == 0:
		leader, votes = slot, min(votes+voteFor, mostVotes)
	default:
		votes = max(votes-voteAgainst, 0)
	}
	m.word.Store(uint32(leader)<<16 | uint32(votes))
}
