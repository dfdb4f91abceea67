package statuspage

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/dwaylb/dway/internal/observe/poolview"
)

const (
	sampleInterval = time.Second
	// poolSamples is 5 minutes.
	poolSamples = 300
	// upstreamSamples is a minute. At 24 bytes each, 1,000 upstreams take about 2 MB.
	upstreamSamples = 60
	// longestInterval is exceeded only if the process has stood still. What it did meanwhile is not known.
	longestInterval = 3 * sampleInterval
	// rateSamples smooths an upstream's rates, which are too small to read second by second.
	rateSamples = 5
)

// history is the recent past of each pool. What has left the config is forgotten.
type history struct {
	start time.Time

	mu     sync.Mutex
	latest time.Time
	pools  map[string]*poolHistory
}

type poolHistory struct {
	refused   uint64
	samples   []poolSample
	upstreams map[string]*upstreamHistory
}

// poolSample has rates a second over the interval that ends at TimeMS, and levels at that time.
type poolSample struct {
	TimeMS int64 `json:"time_ms"`
	// Requests counts those that were refused too. Errors counts those that an upstream has failed.
	Requests float64 `json:"requests"`
	Errors   float64 `json:"errors"`
	Refused  float64 `json:"refused"`
	// Depth and Waiting are by class.
	Depth   []float64 `json:"depth"`
	Waiting []int     `json:"waiting"`
}

type upstreamHistory struct {
	picks, failures uint64
	samples         []upstreamSample
}

type upstreamSample struct{ depth, requests, errors float64 }

type poolUpdate struct {
	Samples []poolSample `json:"samples"`
	// Upstreams is by address.
	Upstreams map[string]upstreamUpdate `json:"upstreams"`
}

type upstreamUpdate struct {
	Requests float64   `json:"requests"`
	Errors   float64   `json:"errors"`
	Depths   []float64 `json:"depths"`
}

func newHistory(start time.Time) *history { return &history{start: start, latest: start} }

func (h *history) record(pools []poolview.Pool, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	seconds := now.Sub(h.latest).Seconds()
	if seconds <= 0 {
		return
	}
	// By the monotonic clock, so that times stay in order when the wall clock is set.
	timeMS := h.start.Add(now.Sub(h.start)).UnixMilli()
	present := make(map[string]*poolHistory, len(pools))
	for _, pool := range pools {
		past, known := h.pools[pool.Name]
		if !known {
			past = new(poolHistory)
		}
		// A first reading is only the base for rates: its counts may go back for days.
		if sample := past.advance(pool, seconds); known && seconds <= longestInterval.Seconds() {
			sample.TimeMS = timeMS
			past.samples = last(append(past.samples, sample), poolSamples)
		}
		present[pool.Name] = past
	}
	h.pools, h.latest = present, now
}

// advance takes the pool's counts, and returns what happened since the previous ones.
func (p *poolHistory) advance(pool poolview.Pool, seconds float64) poolSample {
	sample := poolSample{Depth: make([]float64, len(pool.Classes))}
	var refused uint64
	for _, class := range pool.Classes {
		for _, count := range class.Refused {
			refused += count
		}
		sample.Waiting = append(sample.Waiting, class.Waiting)
	}
	sample.Refused, p.refused = rate(p.refused, refused, seconds), refused
	sample.Requests = sample.Refused

	present := make(map[string]*upstreamHistory, len(pool.Upstreams))
	for _, upstream := range pool.Upstreams {
		past, known := p.upstreams[upstream.Address]
		if known && seconds <= longestInterval.Seconds() {
			now := upstreamSample{upstream.Depth, rate(past.picks, upstream.Picks, seconds), rate(past.failures, upstream.Failures, seconds)}
			past.samples = last(append(past.samples, now), upstreamSamples)
			sample.Requests += now.requests
			sample.Errors += now.errors
		} else {
			past = new(upstreamHistory)
		}
		past.picks, past.failures = upstream.Picks, upstream.Failures
		present[upstream.Address] = past
		for class := range min(len(upstream.Classes), len(sample.Depth)) {
			sample.Depth[class] += upstream.Classes[class].Depth
		}
	}
	p.upstreams = present
	return sample
}

// since returns the samples after a time, by pool.
func (h *history) since(timeMS int64) map[string]poolUpdate {
	h.mu.Lock()
	defer h.mu.Unlock()
	updates := make(map[string]poolUpdate, len(h.pools))
	for name, pool := range h.pools {
		samples := slices.DeleteFunc(append([]poolSample{}, pool.samples...), func(s poolSample) bool { return s.TimeMS <= timeMS })
		upstreams := make(map[string]upstreamUpdate, len(pool.upstreams))
		for address, upstream := range pool.upstreams {
			upstreams[address] = upstream.update(len(samples))
		}
		updates[name] = poolUpdate{Samples: samples, Upstreams: upstreams}
	}
	return updates
}

func (u *upstreamHistory) update(samples int) upstreamUpdate {
	update := upstreamUpdate{Depths: []float64{}}
	for _, sample := range last(u.samples, samples) {
		update.Depths = append(update.Depths, brief(sample.depth))
	}
	if recent := last(u.samples, rateSamples); len(recent) > 0 {
		for _, sample := range recent {
			update.Requests += sample.requests
			update.Errors += sample.errors
		}
		update.Requests, update.Errors = brief(update.Requests/float64(len(recent))), brief(update.Errors/float64(len(recent)))
	}
	return update
}

func rate(before, after uint64, seconds float64) float64 {
	if after < before {
		before = 0 // a reload has replaced the counter
	}
	return float64(after-before) / seconds
}

// brief drops the digits that the page would not show.
func brief(x float64) float64 { return math.Round(x*100) / 100 }

func last[T poolSample | upstreamSample](samples []T, n int) []T {
	return samples[max(len(samples)-n, 0):]
}
