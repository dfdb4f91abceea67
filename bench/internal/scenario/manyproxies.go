package scenario

import (
	"fmt"
	"slices"
	"time"

	"github.com/dwaylb/dway/bench/internal/results"
)

func manyProxies(n int, mean, p99 float64) *Scenario {
	s := base(fmt.Sprint(n, "-proxies"), fmt.Sprint(n, " proxies"), fmt.Sprintf("%d proxies share %s. "+
		"Each request goes to a proxy at random. Only for dway+reports do the backends report their depth.", n, pool), 0.9)
	s.Proxies, s.Measured = n, 15*time.Second
	s.Contestants = append(variant(dway, dwayReports, func(c *Contestant) { c.Reports = true }), s.Contestants...)
	s.Targets = append(besideBest(dwayReports, mean, p99), s.Targets...)
	return s
}

func eightProxies() *Scenario {
	s := manyProxies(8, 0.7, 0.8)
	s.Contestants = edited(s.Contestants, func(c *Contestant) { c.Predict = c.Name == leastConn || !c.Peer() })
	s.Columns = append(slices.Clone(s.Columns), results.Predicted)
	s.Targets = append(s.Targets,
		results.Target{Of: dwayReports, Metric: results.Mean, Against: leastConn, AtMost: 0.75},
		results.Target{Of: dwayReports, Metric: results.P99, Against: leastConn, AtMost: 0.85},
	)
	for _, name := range []string{dwayReports, dway, leastConn} {
		s.Targets = append(s.Targets, predicted(name))
	}
	return s
}

// predicted bounds replay's mean for a contestant, as a multiple of the real one.
func predicted(name string) results.Target {
	return results.Target{Of: name, Metric: results.Predicted, Against: name, AgainstMetric: results.Mean, AtLeast: 0.9, AtMost: 1.1}
}
