package diagnosis

import (
	"fmt"
	"math"
	"time"

	"github.com/dwaylb/dway/balancer"
)

// routePast is what each route has lately taken of a pool. It is kept up only during an overload.
type routePast struct {
	routes map[string]routeWork
	at     time.Time
}

type routeWork struct {
	served uint64
	work   float64 // time in slots, which fades
}

// busiest names the flow or the route that takes most of the pool, if there are several.
func (p *routePast) busiest(pool *Pool, now time.Time) string {
	name, share := busiestFlow(pool)
	if share == 0 {
		name, share = p.busiestRoute(pool.Balancer.Routes(), now)
	}
	if share == 0 {
		return ""
	}
	return fmt.Sprintf("; %s holds %s of the slots", Plain(name), percent(share))
}

func busiestFlow(pool *Pool) (name string, share float64) {
	flows := pool.Balancer.BusiestFlows(math.MaxInt)
	for _, flow := range flows {
		switch {
		case len(flows) == 1 || flow.Share <= share:
		case flow.Hash == "":
			name, share = flow.Name, flow.Share
		case pool.ShowNames:
			name, share = "flow "+flow.Name, flow.Share
		default:
			name, share = "flow #"+flow.Hash, flow.Share
		}
	}
	return name, share
}

func (p *routePast) busiestRoute(routes []balancer.RouteStatus, now time.Time) (name string, share float64) {
	before, begins := p.routes, now.Sub(p.at) > time.Minute
	fade := math.Exp(-float64(now.Sub(p.at)) / float64(2*window))
	p.routes, p.at = make(map[string]routeWork, len(routes)), now
	var total, most float64
	for _, route := range routes {
		past, next := before[route.Name], routeWork{served: route.Served}
		if !begins {
			next.work = past.work*fade + float64(route.Served-min(past.served, route.Served))*route.Duration.Seconds()
		}
		p.routes[route.Name] = next
		// The pool's whole past counts for next to nothing, but is all that there is as an overload begins.
		work := next.work + 1e-9*float64(route.Served)*route.Duration.Seconds()
		if total += work; work > most {
			name, most = route.Name, work
		}
	}
	if most == total {
		return "", 0
	}
	return name, most / total
}
