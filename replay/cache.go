package replay

import (
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/dwaylb/dway/balancer"
)

// MaxCacheSize is the most entries in a server's cache.
const MaxCacheSize = 100_000_000

// Content is what a request asks of a cache. It must not change once it has been yielded.
type Content struct {
	// Key, unless 0, is the request's affinity key. Without Blocks it is also what is cached.
	Key uint64
	// Blocks is a prompt, as a hash of its prefix up to the end of each block.
	Blocks []uint64
	// Each cached block at the start of the prompt takes BlockTime off the request's service,
	// up to Prefill in all.
	BlockTime, Prefill time.Duration
}

// key returns the request's key for a balancer. c may be nil.
func (c *Content) key() balancer.Key {
	if c == nil || c.Key == 0 {
		return 0
	}
	return max(balancer.Key(c.Key^c.Key>>32), 1)
}

// Cache describes the cache of each server, which drops what was used longest ago. With the
// zero Cache, servers have none.
type Cache struct {
	// Size is how many keys and blocks it holds.
	Size int
	// MissCost multiplies the service of a request that has a key that is not cached, and no
	// blocks. 0 means 1.
	MissCost float64
}

func (c Cache) validate() error {
	if c.Size < 0 || c.Size > MaxCacheSize {
		return fmt.Errorf("a server's cache has %d entries: want 0 to %d", c.Size, MaxCacheSize)
	}
	if c.MissCost != 0 && !(c.MissCost >= 1 && c.MissCost <= maxRatio) {
		return fmt.Errorf("a miss takes %v times as long as a hit: want 1 to %.0f", c.MissCost, maxRatio)
	}
	return nil
}

// CacheStats counts the keys and blocks that servers looked for, and those that they found.
type CacheStats struct{ Lookups, Hits int64 }

// HitRate is from 0 to 1, and 0 if there were no lookups.
func (c CacheStats) HitRate() float64 { return float64(c.Hits) / float64(max(c.Lookups, 1)) }

// consultCache returns how long an attempt takes, given what its server has cached as it
// starts. From then on the server has all of the attempt's content.
func (e *engine) consultCache(a *attempt) (service float64) {
	s, content, config := a.server, a.Content, e.config.Cache
	entries := content.Blocks
	if len(entries) == 0 && content.Key != 0 {
		entries = []uint64{content.Key}
	}
	if config.Size == 0 || len(entries) == 0 {
		return float64(a.Service)
	}
	if s.cache == nil {
		s.cache, _ = simplelru.NewLRU[uint64, struct{}](config.Size, nil) // The size is above 0.
	}
	hits := 0
	for hits < len(entries) && s.cache.Contains(entries[hits]) {
		hits++
	}
	// A block is of no use without those before it, so a prompt's end is dropped first.
	for _, entry := range slices.Backward(entries) {
		s.cache.Add(entry, struct{}{})
	}
	if a.At >= 0 {
		e.meter.cache.Lookups += int64(len(entries))
		e.meter.cache.Hits += int64(hits)
	}
	if len(content.Blocks) == 0 && hits == 0 {
		return float64(a.Service) * max(config.MissCost, 1)
	}
	return max(float64(a.Service)-min(float64(hits)*float64(content.BlockTime), float64(content.Prefill)), 0)
}
