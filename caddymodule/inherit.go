package caddymodule

import (
	"fmt"
	"hash/crc32"
	"slices"
)

// nameRoutes names the routes that the config does not.
func (g *generation) nameRoutes() {
	unnamed := slices.DeleteFunc(slices.Clone(g.routes), func(r *route) bool { return r.name != "" })
	uses := map[string]int{}
	for _, r := range unnamed {
		if r.name = r.policy().source.label; len(unnamed) == 1 || r.name == "" {
			r.name = "default"
		}
	}
	for _, r := range g.routes {
		uses[r.name]++
	}
	for _, r := range unnamed {
		if uses[r.name] > 1 {
			// Not a count, as Caddy provisions its servers in no fixed order.
			r.name += fmt.Sprintf("-%08x", crc32.ChecksumIEEE([]byte(r.fingerprint)))
		}
	}
}

// inherit gives each route the running pool that it continues, if there is one.
// All routes try the surer signs before any tries a weaker one.
func (g *generation) inherit(running []*route) {
	for _, likeness := range []func(next, old *route) int{sameName, sameConfig, commonUpstreams} {
		for _, next := range g.routes {
			best, bestLikeness := -1, 0
			for i, old := range running {
				if next.pool != nil || next.policy().source.dynamic != old.policy().source.dynamic {
					continue
				}
				if l := likeness(next, old); l > bestLikeness {
					best, bestLikeness = i, l
				}
			}
			if best >= 0 {
				next.pool = running[best].pool
				running = slices.Delete(running, best, best+1)
			}
		}
	}
}

func sameName(next, old *route) int {
	return oneIf(next.policy().Name != "" && next.policy().Name == old.policy().Name)
}

func sameConfig(next, old *route) int { return oneIf(next.fingerprint == old.fingerprint) }

func commonUpstreams(next, old *route) int {
	return next.policy().source.overlap(&old.policy().source) + oneIf(next.policy().source.kind != fixed)
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
