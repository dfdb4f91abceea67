package staleness

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// LagReading is which snapshot a lag refers to. Diwan, Raghavan and Upfal
// describe one reading, and their tables match the other.
type LagReading uint8

const (
	// LagNearest uses the snapshot nearest to now − lag, so the mean age is the
	// lag, or half a period if that is more. It matches the paper's tables.
	LagNearest LagReading = iota
	// LagAtLeast uses the newest snapshot at least lag old, so ages run from the
	// lag to a period more. It is the paper's worked example.
	LagAtLeast
)

var lagReadingNames = []string{"nearest", "at_least"}

// String returns the name used in configuration.
func (r LagReading) String() string {
	if int(r) >= len(lagReadingNames) {
		return fmt.Sprintf("LagReading(%d)", uint8(r))
	}
	return lagReadingNames[r]
}

// MarshalText returns the name used in configuration.
func (r LagReading) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads the name used in configuration.
func (r *LagReading) UnmarshalText(name []byte) error {
	i := slices.Index(lagReadingNames, string(name))
	if i < 0 {
		return fmt.Errorf("unknown lag reading %q: want %s", name, strings.Join(lagReadingNames, " or "))
	}
	*r = LagReading(i)
	return nil
}

// Snapshots is a view of depths as they were some time ago. It copies them at
// each multiple of a period, and keeps only the copies that its lag still needs.
// Time is in any unit, from 0. It is not safe for concurrent use.
type Snapshots struct {
	live   []int
	period int64
	minAge int64   // of the copy in view
	ring   [][]int // copy k, of time k × period, is at k % len(ring)
	taken  int64
}

// NewSnapshots returns a view of live, which the caller goes on changing. With
// no lag, the view is live itself. It panics on a lag with a period below 1.
func NewSnapshots(live []int, lag, period int64, reading LagReading) *Snapshots {
	s := &Snapshots{live: live, period: period, minAge: lag}
	if lag <= 0 {
		return s
	}
	if period < 1 {
		panic("staleness: the snapshot period must be at least 1")
	}
	if reading == LagNearest {
		s.minAge = max(lag-period/2, 0)
	}
	s.ring = make([][]int, s.minAge/period+2)
	return s
}

// At returns the depths to choose by at time now, which the caller must not
// change, and the time at which to ask again. Time must not run backwards.
// Until a copy is old enough, the view is that of time 0.
func (s *Snapshots) At(now int64) (depths []int, until int64) {
	if s.ring == nil {
		return s.live, math.MaxInt64
	}
	slots := int64(len(s.ring))
	for ; s.taken*s.period <= now; s.taken++ {
		slot := &s.ring[s.taken%slots]
		*slot = append((*slot)[:0], s.live...)
	}
	shown := max(now-s.minAge, 0) / s.period
	return s.ring[shown%slots], min(s.taken*s.period, (shown+1)*s.period+s.minAge)
}
