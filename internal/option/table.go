package option

import (
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// All has a row for each option of [balancer.Config], apart from those of backups and zones. New rows go at the end, since
// the columns of CSV results follow this order.
var All = Table[balancer.Config]{
	{
		Name: "choices", Directive: "choices",
		Help:  "how many servers a pick compares: auto, a number `D`, or one for each class as in 8/4/2",
		Value: choices(),
	},
	{
		Name: "classes", Directive: "classes",
		Help:  "the `NUMBER` of priority classes",
		Value: classes(),
	},
	{
		Name: "view", Directive: "view",
		Help: "the `VIEW` of servers' reports: aged trusts them less with time, raw fully, and local not at all",
		Value: Word(func(c *balancer.Config) *staleness.View { return &c.View }, "aged, local or raw",
			staleness.Aged, staleness.Local, staleness.Raw),
	},
	{
		Name: "strategy", Directive: "strategy",
		Help: "the `STRATEGY` by which a class ranks servers: mine_then_total, independent, total_then_mine, cumulative_then_total or total",
		Value: Word(func(c *balancer.Config) *priority.Strategy { return &c.Strategy }, "such as mine_then_total",
			priority.MineThenTotal, priority.Independent, priority.TotalThenMine, priority.CumulativeThenTotal, priority.Total),
	},
	{
		Name: "max_in_flight", Directive: "max_in_flight",
		Help:  "the `LIMIT` on a proxy's requests at each server, times the server's weight; auto finds it, and 0 is no limit",
		Value: maxInFlight(),
	},
	{
		Name: "queue_length", Directive: "queue", Needs: "max_in_flight", OrNeeds: "fair",
		Help:  "the `NUMBER` of requests that may wait at a proxy",
		Value: queueLength(),
	},
	{
		// In a Caddyfile this is the second argument of queue.
		Name: "queue_timeout", Needs: "max_in_flight", OrNeeds: "fair",
		Help:  "the longest `TIME` that a request may wait at a proxy",
		Value: queueTimeout(),
	},
	{
		Name: "fuzz", Directive: "fuzz",
		Help:  "the difference in `DEPTH` up to which two servers tie",
		Value: Number(func(c *balancer.Config) *float64 { return &c.Fuzz }),
	},
	{
		Name: "slow_start", Directive: "slow_start",
		Help:  "the `TIME` that a server takes to reach its full share after it joins or recovers",
		Value: Duration(func(c *balancer.Config) *time.Duration { return &c.SlowStart }),
	},
	{
		Name: "latency", Directive: "latency",
		Help: "`WHETHER` to learn from how long servers take to answer: on, off, or auto, which is on unless choices is 1 or 2",
		Value: Word(func(c *balancer.Config) *balancer.Latency { return &c.Latency }, "on or off",
			balancer.LatencyAuto, balancer.LatencyOn, balancer.LatencyOff),
	},
	{
		Name: "fair", Directive: "fair",
		Help:  "the `FLOWS` among which slots are shared evenly: route, tenant, tenant/route, route/tenant or off",
		Value: fair(),
	},
	{
		Name: "reserve", Directive: "reserve", Needs: "max_in_flight", OrNeeds: "fair",
		Help:  "the `SHARES` of the slots that classes get when they want them, as in 2:20% or 1:10%/2:20%",
		Value: reserve(),
	},
	{
		Name: "retry_budget", Directive: "retry_budget",
		Help:  "the `SHARE` of recent requests that may be retried, as in 10%, or 10%+3 to set how many more may be each second",
		Value: retryBudget(),
	},
}
