package latency

import (
	"cmp"
	"time"
)

// Keyed is what is known of the speed of requests that have an affinity key. How long they
// take depends on whether they hit a cache, so they are not compared with other requests and
// say nothing of a server's speed. The zero Keyed is ready to use.
type Keyed struct {
	model Model
	all   Record // stands for every server
}

// Observe learns what waits are usual, and keeps the server's mean up to date for operators.
func (k *Keyed) Observe(r *Record, s *Sample) {
	k.model.Observe(&k.all, s)
	mean := cmp.Or(r.mean.load(), float64(s.Latency))
	r.mean.store(mean + (float64(s.Latency)-mean)/mostWeight)
}

// Waits is [Model.Waits] for requests that have a key.
func (k *Keyed) Waits() (usual, far time.Duration) { return k.model.Waits() }
