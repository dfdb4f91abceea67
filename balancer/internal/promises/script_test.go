package promises

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// script is all that a seed decides. Its steps do not depend on one another, so any of them can
// be left out in the search for a short failure.
type script struct {
	seed      uint64
	proxies   int
	addresses []string // of all the servers that may ever be in the pool
	options   balancer.Config
	servers   []balancer.Server
	steps     []step

	// flaky has the servers whose requests may end badly. The others are sure to be well.
	flaky []string
	// If the script has no backups the bystander is one, and otherwise it is drained.
	hasBackups      bool
	bystanderWeight int
	hasSlowStart    bool
}

// wish is a request that a step will make.
type wish struct {
	balancer.Request
	host         int // from 1, or 0 for none
	patience     time.Duration
	path, tenant string
}

// author writes a script. Each script uses only some features, and those often, so that the
// simple mixes are tried as thoroughly as the rich ones.
type author struct {
	*rand.Rand
	*script
	uses struct{ keys, hosts, retries, sites, deadlines, weights, reports bool }
}

func oneOf[T any](a *author, values ...T) T { return values[a.IntN(len(values))] }

func (a *author) percent(n int) bool { return a.IntN(100) < n }

func (a *author) address() string { return oneOf(a, a.addresses...) }

func (a *author) someAddresses(percent int) []string {
	return slices.DeleteFunc(slices.Clone(a.addresses), func(string) bool { return !a.percent(percent) })
}

func newAuthor(seed uint64) *author {
	a := &author{Rand: rand.New(rand.NewPCG(seed, 21)), script: &script{seed: seed}}
	for _, uses := range []*bool{&a.uses.keys, &a.uses.hosts, &a.uses.retries, &a.uses.sites, &a.uses.deadlines, &a.uses.weights, &a.uses.reports, &a.hasBackups} {
		*uses = a.percent(35)
	}
	size := oneOf(a, 1, 2, 2, 2, 3, 3, 4, 4, 5, 6, 8)
	if a.percent(5) {
		size = oneOf(a, 20, 20, 60) // beyond a key's short order, and beyond the default d
	}
	for i := range size {
		a.addresses = append(a.addresses, fmt.Sprint("s", i))
	}
	a.proxies, a.bystanderWeight, a.flaky = oneOf(a, 1, 1, 1, 1, 1, 2, 2, 3), oneOf(a, 0, 1, 10, 10), a.someAddresses(oneOf(a, 0, 30, 30, 100))
	return a
}

func writeScript(seed uint64) *script {
	a := newAuthor(seed)
	a.options, a.servers = a.drawOptions(), a.drawServers(100)
	if a.hasFlows() && a.options.MaxInFlight > 0 {
		a.contend()
	}
	// Each kind of step is more or less frequent in each script, and may be missing from it.
	var kinds []func(*author) step
	for _, kind := range stepKinds {
		kinds = append(kinds, slices.Repeat([]func(*author) step{kind.draw}, kind.frequency*oneOf(a, 0, 1, 1, 3))...)
	}
	for range oneOf(a, 20, 60, 150) * min(len(kinds), 1) {
		next := oneOf(a, kinds...)(a) // It may add steps of its own.
		a.steps = append(a.steps, next)
	}
	return a.script
}

// hasFlows draws nothing, so the seeds of rare situations stay what they are.
func (s *script) hasFlows() bool { return s.seed%5 == 2 || s.seed%5 == 4 }

// hasDetails adds failed dials, failed polls and answers that are only a header. It draws nothing either.
func (s *script) hasDetails() bool { return s.seed%7 >= 4 }

// hasZones deals the servers out to three zones, and has some of them not ready. It draws nothing either.
func (s *script) hasZones() bool { return s.seed%11 >= 8 }

func (a *author) drawOptions() (c balancer.Config) {
	if a.percent(35) {
		c.Classes, c.Strategy = oneOf(a, 1, 2, 3, 8), priority.Strategy(a.IntN(int(priority.Total)+1))
	}
	if a.percent(50) {
		for range oneOf(a, 1, 1, max(c.Classes, 1)) {
			c.Choices = append(c.Choices, oneOf(a, 1, 2, 2, 2, 3, 4, 100))
		}
	}
	if a.percent(20) {
		c.Fuzz = oneOf(a, 0.5, 1, 3)
	}
	if a.percent(30) {
		c.View, c.Latency = oneOf(a, staleness.Aged, staleness.Local, staleness.Raw), oneOf(a, balancer.LatencyAuto, balancer.LatencyOn, balancer.LatencyOff)
	}
	if a.percent(50) || a.seed%5 == 2 {
		c.MaxInFlight = oneOf(a, 0, 1, 1, 2, 3)
		c.AutoLimit = c.MaxInFlight == 0
		c.QueueLength, c.QueueTimeout = oneOf(a, 0, 0, balancer.NoQueue, 1, 3), oneOf(a, 0, time.Second)
	}
	if c.Limited() && a.hasFlows() {
		name, route := balancer.ByName, balancer.ByRoute
		c.Fair = oneOf(a, balancer.Fairness{}, balancer.Fairness{name}, balancer.Fairness{name}, balancer.Fairness{route}, balancer.Fairness{name, route}, balancer.Fairness{route, name})
		c.AutoLimit = c.AutoLimit && c.Fair == balancer.Fairness{} // Fairness implies it.
		if c.Classes > 1 && a.percent(70) {
			c.Reserve[c.Classes-1] = oneOf(a, 0.1, 0.5, 0.9)
		}
	}
	if a.percent(25) {
		c.SlowStart, a.hasSlowStart = oneOf(a, time.Second, time.Minute), true
	}
	if a.seed%3 == 1 { // This draws nothing, so the seeds of rare situations stay what they are.
		c.RetryBudget = balancer.RetryBudget{Share: 0.25, PerSecond: []float64{balancer.ShareOnly, 0.4}[a.seed%2]}
	}
	if a.hasZones() {
		c.Zone, c.Zones = "0", map[string]string{}
		for i, address := range a.addresses {
			c.Zones[address] = fmt.Sprint(i % int(2+a.seed%2))
		}
	}
	if a.hasBackups {
		c.Backups, c.Overflow = a.someAddresses(35), a.percent(40)
	}
	return c
}

// drawServers lists about so many percent of the servers.
func (a *author) drawServers(percent int) []balancer.Server {
	servers := balancer.Servers(a.someAddresses(percent)...)
	if a.uses.weights && len(servers) > 0 {
		for i := range servers {
			servers[i].Weight = oneOf(a, 0, 1, 1, 1, 2, 3, 10)
		}
		servers[a.IntN(len(servers))].Weight = oneOf(a, 1, 2) // All may not be 0.
	}
	return servers
}

func (a *author) drawWish() (w wish) {
	w.Class = oneOf[priority.Class](a, 0, 0, 1, 2, 7)
	if a.seed%2 == 0 { // This draws nothing, so the seeds of rare situations stay what they are.
		w.path = []string{"/api/1", "/export", "/api/2"}[w.Class%3]
	}
	if a.hasFlows() {
		w.tenant = oneOf(a, "", "a", "a", "a", "b", "c")
	}
	if a.uses.keys && a.percent(70) {
		w.Key = balancer.Key(1 + a.IntN(oneOf(a, 2, 30)))
	}
	if a.uses.hosts {
		w.host = oneOf(a, 0, 1, 1, 1, 2)
	}
	if a.uses.retries && a.percent(40) {
		w.Tried = a.someAddresses(40)
	}
	if a.uses.sites {
		w.Site = oneOf(a, 0, 0, 1, 2)
	}
	if a.uses.deadlines && a.percent(50) {
		w.patience = oneOf(a, time.Millisecond, 100*time.Millisecond, time.Minute)
	}
	return w
}

func (a *author) drawReport() staleness.Report {
	report := staleness.Report{Classes: oneOf(a, 0, 0, 2, 8), WaitingOnly: a.percent(20)}
	for class := range max(report.Classes, 1) {
		report.ByClass[class] = oneOf[float64](a, 0, 0, 0, 1, 2, 30)
		report.Depth += report.ByClass[class]
	}
	return report
}

// describe gives the options that are set.
func describe(options balancer.Config) string {
	var set []string
	for field, value := range reflect.ValueOf(options).Fields() {
		if !value.IsZero() {
			set = append(set, fmt.Sprintf("%s: %v", field.Name, value))
		}
	}
	return "{" + strings.Join(set, ", ") + "}"
}
