package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

const modelServers = 4

// setup is a mix of options that is valid in both adapters.
type setup struct {
	balancer.Config
	listings      [modelServers]listing
	affinity      string // byHeader, byPrompt or none
	retries       int
	healthChecks  bool
	closesTunnels bool // as it is loaded
}

// listing is what a config says of one server.
type listing struct {
	listed, backup bool
	listedWeight   int
}

const byHeader, byPrompt = "{header.X-Key}", "prompt"

func drawFrom[T any](random *rand.Rand, values ...T) T { return values[random.IntN(len(values))] }

func (m *poolModel) drawSetup() setup {
	random := m.random
	s := setup{
		Config: balancer.Config{
			Classes:     drawFrom(random, 1, 1, 2, 3, 8),
			Fuzz:        drawFrom(random, 0, 0, 1, 2.5),
			Strategy:    drawFrom(random, priority.MineThenTotal, priority.Independent, priority.TotalThenMine, priority.CumulativeThenTotal, priority.Total),
			View:        drawFrom(random, staleness.Aged, staleness.Local, staleness.Raw),
			Latency:     drawFrom(random, balancer.LatencyAuto, balancer.LatencyOn, balancer.LatencyOff),
			MaxInFlight: drawFrom(random, 0, 0, 1, 1, 1, 2),
			SlowStart:   drawFrom(random, 0, 0, 50*time.Millisecond, time.Hour),
		},
		listings:     m.drawListings(),
		affinity:     drawFrom(random, "", byHeader, byPrompt),
		retries:      drawFrom(random, 0, 1, 5),
		healthChecks: drawFrom(random, false, true),
	}
	for range drawFrom(random, 0, 1, 1, s.Classes) {
		s.Choices = append(s.Choices, drawFrom(random, 1, 2, 2, 3, 8))
	}
	if s.AutoLimit = s.MaxInFlight == 0 && random.IntN(3) == 0; s.Limited() {
		s.QueueLength, s.QueueTimeout = drawFrom(random, balancer.NoQueue, 2, 100, 100), time.Hour
		s.Overflow = random.IntN(2) == 0 && slices.ContainsFunc(s.listings[:], func(l listing) bool { return l.backup })
	}
	return s
}

func (m *poolModel) drawListings() (listings [modelServers]listing) {
	for !slices.ContainsFunc(listings[:], func(l listing) bool { return l.listedWeight > 0 && !l.backup }) {
		weights, backups := drawFrom(m.random, []int{1}, []int{0, 1, 1, 2, 3}), m.random.IntN(2) == 0
		for i, s := range m.servers {
			switch weight := drawFrom(m.random, weights...); {
			case m.store != nil && s.steered:
				// The store would give a server that returns its old drain and weight, at a moment of its own.
				listings[i] = listing{listed: true, backup: backups && s.backup, listedWeight: s.listedWeight}
			case m.random.IntN(4) == 0:
				listings[i] = listing{}
			default:
				listings[i] = listing{listed: true, backup: backups && weight > 0 && m.random.IntN(3) == 0, listedWeight: weight}
			}
		}
	}
	return listings
}

// lines returns the options that name no server, as a Caddyfile has them.
func (s setup) lines() (lines []string) {
	for _, o := range option.All {
		lines = append(lines, o.Line(s.Config))
	}
	if s.Classes > 1 {
		lines = append(lines, "priority rfc9218")
	}
	if s.Overflow {
		lines = append(lines, "overflow")
	}
	if s.affinity != "" {
		lines = append(lines, "affinity "+s.affinity)
	}
	return slices.DeleteFunc(lines, func(line string) bool { return line == "" })
}

func (s setup) String() string {
	var servers []string
	for i, l := range s.listings {
		if l.listed {
			servers = append(servers, fmt.Sprintf("s%d×%d%s", i, l.listedWeight, map[bool]string{true: " as a backup"}[l.backup]))
		}
	}
	return fmt.Sprintf("%s: %s; retries %d; health checks %v", strings.Join(servers, ", "), strings.Join(s.lines(), "; "), s.retries, s.healthChecks)
}
