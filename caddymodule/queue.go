package caddymodule

import (
	"time"

	"github.com/caddyserver/caddy/v2"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/option/jsonform"
)

// Queue bounds the requests that wait for a slot. When it is full, the newest of the
// least urgent is shed. A request that is shed or times out gets a 503 with Retry-After.
type Queue struct {
	// The most requests that may wait; 0 for none. Default: 1024.
	Length *int `json:"length,omitempty"`

	// The longest that a request may wait. Default: 30s.
	Timeout caddy.Duration `json:"timeout,omitempty"`
}

// queueOf returns the queue that c asks for, or nil if it leaves both bounds alone.
func queueOf(c balancer.Config) *Queue {
	if c.QueueLength == 0 && c.QueueTimeout == 0 {
		return nil
	}
	q := &Queue{Timeout: caddy.Duration(c.QueueTimeout)}
	if c.QueueLength != 0 {
		q.Length = new(max(c.QueueLength, 0))
	}
	return q
}

// bounds returns the length and the timeout as [balancer.Config] takes them. q may be nil.
func (q *Queue) bounds() (length int, timeout time.Duration, err error) {
	if q == nil {
		return 0, 0, nil
	}
	length, err = jsonform.QueueLength(q.Length)
	return length, time.Duration(q.Timeout), err
}
