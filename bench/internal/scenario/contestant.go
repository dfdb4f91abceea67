package scenario

import (
	"slices"

	"github.com/dwaylb/dway/bench/internal/proxy"
)

// Contestant is one proxy with one policy.
type Contestant struct {
	Name string
	proxy.Config
	// Reports has the backends put their depth on each response. No peer would read it.
	Reports bool
	// Predict also runs the same arrivals through replay.
	Predict bool
	// Paired contestants take many more turns in a closed loop, to resolve a small difference.
	Paired bool
	// Once leaves the contestant out after the first repeat.
	Once bool
}

// Peer is false for dway.
func (c Contestant) Peer() bool { return c.Policy != dway }

// The contestants that targets name.
const (
	dway          = "dway"
	dwayReports   = "dway+reports"
	dwayQueue     = "dway+queue"
	dwayMetrics   = "dway+metrics"
	random        = "caddy-random"
	randomMetrics = "caddy-random+metrics"
	leastConn     = "caddy-least_conn"
)

var everyone = []Contestant{
	{Name: dway, Config: proxy.Config{Program: proxy.Caddy, Policy: dway}},
	{Name: leastConn, Config: proxy.Config{Program: proxy.Caddy, Policy: "least_conn"}},
	{Name: "caddy-random_choose", Config: proxy.Config{Program: proxy.Caddy, Policy: "random_choose 2"}},
	{Name: "caddy-round_robin", Config: proxy.Config{Program: proxy.Caddy, Policy: "round_robin"}},
	{Name: random, Config: proxy.Config{Program: proxy.Caddy, Policy: "random"}},
	{Name: "nginx-least_conn", Config: proxy.Config{Program: proxy.NGINX, Policy: "least_conn"}},
	{Name: "nginx-random-two", Config: proxy.Config{Program: proxy.NGINX, Policy: "random two least_conn"}},
	{Name: "haproxy-leastconn", Config: proxy.Config{Program: proxy.HAProxy, Policy: "leastconn"}},
	{Name: "haproxy-random", Config: proxy.Config{Program: proxy.HAProxy, Policy: "random(2)"}},
}

// Peers returns the names of all peers.
func Peers() (names []string) {
	for _, c := range everyone[1:] {
		names = append(names, c.Name)
	}
	return names
}

// edited returns a copy of the contestants, with the edit made to each.
func edited(contestants []Contestant, edit func(*Contestant)) []Contestant {
	contestants = slices.Clone(contestants)
	for i := range contestants {
		edit(&contestants[i])
	}
	return contestants
}

// variant returns one contestant, edited and under a new name.
func variant(of, name string, edit func(*Contestant)) []Contestant {
	c := everyone[slices.IndexFunc(everyone, func(c Contestant) bool { return c.Name == of })]
	c.Name = name
	edit(&c)
	return []Contestant{c}
}
