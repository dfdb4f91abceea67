// Package jump simulates the model of Diwan, Raghavan and Upfal's "Balanced
// allocation: considerations from large scale service environments".
//
// Time passes in jumps. A jump is, with equal chance, a Poisson number of
// arrivals or the departure of the most urgent job from a random server, so twice
// as many jumps as servers are one mean service time. Each job goes to the best of
// d distinct servers, by a depth that counts the job in service. A run starts with
// empty servers, and its memory does not grow with its length.
//
// This package supplies the jumps and the servers. As in a proxy, picker samples and
// compares servers, and priority ranks them by class. The depths are the paper's:
// exact, or from a lagged snapshot that staleness keeps and no proxy uses. Aged
// reports, latency and failures are not simulated; package replay has those.
package jump

import (
	"fmt"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// Model is a system to simulate.
type Model struct {
	Servers  int               `json:"servers"`
	Load     float64           `json:"load"`
	Choices  int               `json:"choices"`
	Jumps    int64             `json:"jumps"`
	Bursts   int               `json:"bursts"`
	Classes  int               `json:"class_count"`
	Strategy priority.Strategy `json:"strategy"`
	// Lag is the age, in jumps, of the depths that choices are made by.
	Lag        int64                `json:"lag"`
	LagReading staleness.LagReading `json:"lag_reading"`
	// SnapshotEvery is the jumps between snapshots, or 0 to leave it to [Model.SnapshotPeriod].
	SnapshotEvery int64 `json:"snapshot_every,omitempty"`
	Fuzz          int   `json:"fuzz"`
}

// Paper returns the paper's baseline at d = 2.
func Paper() Model {
	return Model{Servers: 1000, Load: 0.95, Choices: 2, Jumps: 12_000_000, Classes: 1}
}

// The limits of a model.
const (
	MaxServers = 1_000_000
	MaxLoad    = 100
	MaxJumps   = 1_000_000_000_000 // some hours for each run
	MaxBursts  = 20                // 20 × 2% fill the last 40% of a run

	maxSnapshotDepths = 8 << 20 // 64 MB for each run in progress
	paperPeriod       = 2000
)

// SnapshotPeriod returns the jumps between snapshots. Unless it is set it is the
// paper's, or less for a lag so short that the mean age would exceed it.
func (m Model) SnapshotPeriod() int64 {
	if m.SnapshotEvery > 0 {
		return m.SnapshotEvery
	}
	return min(paperPeriod, 2*m.Lag)
}

// width is the depths kept for a server: one for each class, and their total if there are several.
func (m Model) width() int {
	if m.Classes == 1 {
		return 1
	}
	return m.Classes + 1
}

// Validate says what makes a model impossible, in the words of the command line.
func (m Model) Validate() error {
	switch {
	case m.Servers < 1 || m.Servers > MaxServers:
		return fmt.Errorf("--servers is %d: want 1 to %d", m.Servers, MaxServers)
	case !(m.Load > 0 && m.Load <= MaxLoad): // NaN too
		return fmt.Errorf("--load is %v: want above 0 and at most %d, where 1 is full capacity", m.Load, MaxLoad)
	case m.Choices < 1 || m.Choices > m.Servers:
		return fmt.Errorf("--choices is %d: want 1 to %d, the number of servers", m.Choices, m.Servers)
	case m.Jumps < 1 || m.Jumps > MaxJumps:
		return fmt.Errorf("--jumps is %d: want 1 to %d", m.Jumps, int64(MaxJumps))
	case m.Bursts < 0 || m.Bursts > MaxBursts:
		return fmt.Errorf("--bursts is %d: want 0 to %d, as each takes 2%% of the run and all fall in its last 40%%", m.Bursts, MaxBursts)
	case m.Bursts > 0 && m.burstLength() == 0:
		return fmt.Errorf("--jumps is %d, too few for a burst of 2%% of the run: want at least 50", m.Jumps)
	case m.Classes < 1 || m.Classes > priority.MaxClasses:
		return fmt.Errorf("--classes is %d: want 1 to %d", m.Classes, priority.MaxClasses)
	case m.Fuzz < 0:
		return fmt.Errorf("--fuzz is %d: want 0 or more", m.Fuzz)
	case m.Lag < 0 || m.Lag >= m.Jumps:
		return fmt.Errorf("--lag is %d: want 0 or more, and fewer than the run's %d jumps", m.Lag, m.Jumps)
	case m.SnapshotEvery < 0 || m.SnapshotEvery > m.Jumps:
		return fmt.Errorf("--snapshot-every is %d: want 1 to the run's %d jumps", m.SnapshotEvery, m.Jumps)
	case m.Lag == 0:
		return nil
	}
	const sliceHeader = 3 // words
	if kept := m.Lag/m.SnapshotPeriod() + 2; kept > maxSnapshotDepths/int64(m.Servers*m.width()+sliceHeader) {
		return fmt.Errorf("--lag %d needs %d snapshots of %d servers, which is over 64 MB: raise --snapshot-every, or lower --lag, --servers or --classes",
			m.Lag, kept, m.Servers)
	}
	return nil
}
