package telemetry

import (
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/observe/diagnosis"
)

// observables are the instruments that are read at collection.
type observables struct {
	keyed, tier, promptMemory, promptSkips        metric.Int64Observable
	picks, failures, sheds, fallbacks, rejections metric.Int64Observable
	inFlight, queued, weight, available, choices  metric.Int64Observable
	limit, flows, overShare, retries              metric.Int64Observable
	depth, reportAge, penalty, warmth, imbalance  metric.Float64Observable
	latency, slowness, preference                 metric.Float64Observable
	zoned, discovery, capacity, refusals          metric.Int64Observable
	poolState, upstreamState                      metric.Int64Observable
	pause                                         metric.Float64Observable
	fleet                                         fleetObservables
}

func (f *factory) observables() *observables {
	return &observables{
		fleet:      f.fleetObservables(),
		picks:      f.counter("dway.upstream.picks", "{request}", "Requests given to the upstream."),
		inFlight:   f.level("dway.upstream.in_flight", "{request}", "Requests that the upstream holds from this balancer."),
		depth:      f.floatLevel("dway.upstream.depth", "{request}", "Estimated requests that the upstream holds from all balancers."),
		limit:      f.gauge("dway.upstream.limit", "{request}", "The most requests that the upstream may hold now. It is absent while there is no limit."),
		failures:   f.counter("dway.upstream.failures", "{request}", "Requests that the upstream failed, or left unanswered for far longer than its peers take."),
		penalty:    f.floatGauge("dway.upstream.penalty", "1", "How much more the upstream fails than its peers, from 0 to 1."),
		warmth:     f.floatGauge("dway.upstream.warmth", "1", "The part of its share that slow start allows the upstream."),
		latency:    f.floatGauge("dway.upstream.latency", "s", "Recent mean time until the upstream begins to answer, for the pool's usual mix of routes."),
		slowness:   f.floatGauge("dway.upstream.slowness", "1", "How many times the upstream's depth counts, because it has been found slow. 1 is usual."),
		weight:     f.gauge("dway.upstream.weight", "{weight}", "The upstream's weight."),
		tier:       f.gauge("dway.upstream.tier", "{tier}", "1 or more for a backup. Other upstreams have no series."),
		available:  f.level("dway.upstream.available", "{upstream}", "1 if the upstream takes new requests, or 0 if it is draining, down, not ready or of weight 0."),
		reportAge:  f.floatGauge("dway.report.age", "s", "Age of the upstream's latest load report."),
		rejections: f.counter("dway.report.rejections", "{report}", "Load reports and polls that were ignored."),
		queued:     f.level("dway.queue.length", "{request}", "Requests that wait for a slot."),
		sheds:      f.counter("dway.queue.sheds", "{request}", "Requests that the queue refused."),
		overShare:  f.counter("dway.queue.over_share", "{request}", "Those of the refused requests whose own named flow had asked for more than its share."),
		flows:      f.gauge("dway.pool.flows", "{flow}", "Flows that the fair queue knows."),
		fallbacks:  f.counter("dway.pool.fallbacks", "{request}", "Picks that found no good upstream."),
		keyed:      f.counter("dway.pool.affinity", "{request}", "Picks that had an affinity key, by whether they got its first upstream."),
		zoned:      f.counter("dway.pool.zone", "{request}", "Picks, by whether they stayed in the proxy's zone or left it."),
		discovery:  f.gauge("dway.discovery.up", "{source}", "1 while the source of upstreams is being followed, and 0 while its list may be out of date."),
		retries:    f.counter("dway.pool.retries", "{request}", "Retries that the budget has allowed or denied."),
		choices:    f.gauge("dway.pool.choices", "{upstream}", "Upstreams that a pick compares."),
		preference: f.floatGauge("dway.pool.preference", "1", "The share of picks that prefer the idle upstream that has answered soonest."),
		imbalance:  f.floatGauge("dway.pool.imbalance", "1", "The busiest upstream's depth over the mean, for their weights. 1 is even."),

		poolState:     f.gauge("dway.pool.state", "{state}", "1 for each state that the pool is in, such as ok, overloaded or outage."),
		upstreamState: f.gauge("dway.upstream.state", "{state}", "1 for each state that the upstream is in, such as up, slow, down or drained."),
		pause:         f.floatGauge("dway.upstream.pause", "s", "What is left of the pause that the upstream has asked for. It is absent otherwise."),
		capacity:      f.gauge("dway.queue.capacity", "{request}", "The most requests that may wait for a slot. It is absent while there is no limit to wait for."),
		refusals:      f.counter("dway.pool.refusals", "{request}", "Requests that got no upstream, by the reason."),

		promptMemory: f.level("dway.prompt.memory", "By", "Memory that holds the bodies which were read for their affinity keys."),
		promptSkips:  f.counter("dway.prompt.skips", "{request}", "Requests that got no affinity key, because the pool's memory for prompts was full."),
	}
}

func (m *observables) observe(o metric.Observer, source Source) {
	pool, report := poolKey.String(label(source.Name)), source.Observe()
	status := report.Status
	for _, state := range report.States {
		o.ObserveInt64(m.poolState, 1, labels(pool, stateKey.String(string(state))))
	}
	o.ObserveFloat64(m.imbalance, Imbalance(status), labels(pool))
	o.ObserveFloat64(m.preference, status.Preference, labels(pool))
	if keyed := status.Affinity; keyed.First+keyed.Other > 0 {
		o.ObserveInt64(m.keyed, int64(keyed.First), labels(pool, attribute.String("choice", "first")))
		o.ObserveInt64(m.keyed, int64(keyed.Other), labels(pool, attribute.String("choice", "other")))
	}
	if zone := status.Zone; zone.Name != "" {
		name := attribute.String("zone", label(zone.Name))
		o.ObserveInt64(m.zoned, int64(zone.Stayed), labels(pool, name, attribute.String("result", "stayed")))
		o.ObserveInt64(m.zoned, int64(zone.Left), labels(pool, name, attribute.String("result", "left")))
	}
	if source.Discovery != nil {
		o.ObserveInt64(m.discovery, oneIf(source.Discovery.Listing().Err == nil), labels(pool))
	}
	if source.Prompts.Used() {
		o.ObserveInt64(m.promptMemory, source.Prompts.Held(), labels(pool))
		o.ObserveInt64(m.promptSkips, int64(source.Prompts.Skipped()), labels(pool))
	}
	config := source.Balancer.Config()
	if config.RetryBudget.Share != 0 {
		o.ObserveInt64(m.retries, int64(status.Retries.Allowed), labels(pool, attribute.String("result", "allowed")))
		o.ObserveInt64(m.retries, int64(status.Retries.Denied), labels(pool, attribute.String("result", "denied")))
	}
	if config.Limited() {
		o.ObserveInt64(m.capacity, int64(max(config.QueueLength, 0)), labels(pool))
	}
	fair := config.Fair != balancer.Fairness{}
	if fair {
		o.ObserveInt64(m.flows, int64(status.Flows), labels(pool))
	}
	m.fleet.observe(o, pool, status.Fleet)
	for reason, count := range status.Fallbacks {
		o.ObserveInt64(m.fallbacks, int64(count), labels(pool, reasonKey.String(reason)))
	}
	for reason, count := range status.RejectedReports {
		o.ObserveInt64(m.rejections, int64(count), labels(pool, reasonKey.String(reason)))
	}
	for i, state := range status.Classes {
		class := classKey.Int(i)
		o.ObserveInt64(m.queued, int64(state.Waiting), labels(pool, class))
		o.ObserveInt64(m.choices, int64(state.Choices), labels(pool, class))
		o.ObserveInt64(m.sheds, int64(state.Shed), labels(pool, class, reasonKey.String("full")))
		o.ObserveInt64(m.sheds, int64(state.TimedOut), labels(pool, class, reasonKey.String("timeout")))
		for reason, count := range state.Refused.ByReason() {
			o.ObserveInt64(m.refusals, int64(count), labels(pool, class, reasonKey.String(reason)))
		}
		if fair {
			o.ObserveInt64(m.overShare, int64(state.OverShare), labels(pool, class))
		}
	}
	for i := range status.Servers {
		if !source.Omitted[status.Servers[i].Address] {
			m.observeServer(o, pool, &status.Servers[i], report.Upstreams[i].States)
		}
	}
}

func (m *observables) observeServer(o metric.Observer, pool attribute.KeyValue, server *balancer.ServerStatus, states []diagnosis.State) {
	upstream := upstreamKey.String(label(server.Address))
	whole := []metric.ObserveOption{labels(pool, upstream)}
	o.ObserveInt64(m.available, oneIf(takesRequests(server)), whole...)
	o.ObserveInt64(m.weight, int64(server.Weight), whole...)
	o.ObserveInt64(m.failures, int64(server.Failures), whole...)
	o.ObserveFloat64(m.penalty, server.Penalty, whole...)
	o.ObserveFloat64(m.warmth, server.Warmth, whole...)
	if server.Limit > 0 {
		o.ObserveInt64(m.limit, int64(server.Limit), whole...)
	}
	o.ObserveFloat64(m.slowness, server.Slowness, whole...)
	if server.Latency > 0 {
		o.ObserveFloat64(m.latency, server.Latency.Seconds(), whole...)
	}
	for _, state := range states {
		o.ObserveInt64(m.upstreamState, 1, labels(pool, upstream, stateKey.String(string(state))))
	}
	if server.Pause > 0 {
		o.ObserveFloat64(m.pause, server.Pause.Seconds(), whole...)
	}
	if server.Tier > 0 {
		o.ObserveInt64(m.tier, int64(server.Tier), whole...)
	}
	if server.ReportAge >= 0 {
		o.ObserveFloat64(m.reportAge, server.ReportAge.Seconds(), whole...)
	}
	for class, load := range server.ByClass {
		inClass := []metric.ObserveOption{labels(pool, upstream, classKey.Int(class))}
		o.ObserveInt64(m.picks, int64(load.Picks), inClass...)
		o.ObserveInt64(m.inFlight, int64(load.InFlight), inClass...)
		o.ObserveFloat64(m.depth, load.Depth, inClass...)
	}
}

// Imbalance returns the greatest depth for its weight over the pool's mean, among
// the servers that take requests, apart from idle backups and idle servers of other zones.
// An even or idle pool has 1.
func Imbalance(status balancer.Status) float64 {
	var busiest, depth, weight float64
	for i := range status.Servers {
		server := &status.Servers[i]
		standsBy := server.Tier > 0 || status.Zone.Name != "" && server.Zone != status.Zone.Name
		if takesRequests(server) && (!standsBy || server.Load.InFlight > 0) {
			busiest = max(busiest, server.Load.Depth/float64(server.Weight))
			depth += server.Load.Depth
			weight += float64(server.Weight)
		}
	}
	if depth <= 0 {
		return 1
	}
	return busiest * weight / depth
}

func takesRequests(server *balancer.ServerStatus) bool {
	return diagnosis.TakesRequests(server) && !server.Down
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}
