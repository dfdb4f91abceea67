// Package jsonform reads the options whose JSON differs from [balancer.Config]. Caddy's config and
// gRPC's service config both go through it, so they mean the same.
package jsonform

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/option/invalid"
	"github.com/dwaylb/dway/priority"
)

// Reserves has a percentage for each class. In JSON it is an object, such as {"2": 20}.
type Reserves [priority.MaxClasses]float64

// UnmarshalJSON implements [json.Unmarshaler].
func (r *Reserves) UnmarshalJSON(text []byte) error {
	var byClass map[int]float64
	if json.Unmarshal(text, &byClass) != nil {
		return errors.New(`reserve is malformed: want a percentage for each of some classes, as in {"2": 20}`)
	}
	for class, percent := range byClass {
		if class < 0 || class >= len(r) {
			return fmt.Errorf("reserve is for class %d: want a class from 0 to %d", class, len(r)-1)
		}
		r[class] = percent
	}
	return nil
}

// Shares returns the reserves as a balancer takes them.
func (r Reserves) Shares() (shares balancer.Reserves) {
	for class, percent := range r {
		shares[class] = percent / 100
	}
	return shares
}

// RetryBudget has a percentage in place of a share, and tells 0 a second from the default.
type RetryBudget struct {
	Percent   float64  `json:"percent"`
	PerSecond *float64 `json:"per_second"`
}

// Terms returns the budget as a balancer takes it. b may be nil.
func (b *RetryBudget) Terms() (terms balancer.RetryBudget, _ error) {
	switch {
	case b == nil:
		return terms, nil
	case b.Percent == 0:
		return terms, invalid.Option("retry_budget", errors.New("retry_budget has no percent: want above 0 and up to 100"))
	case b.PerSecond == nil:
	case *b.PerSecond < 0:
		return terms, invalid.Option("retry_budget", fmt.Errorf("retry_budget allows %v a second: want 0 or more", *b.PerSecond))
	default:
		terms.PerSecond = cmp.Or(*b.PerSecond, balancer.ShareOnly)
	}
	terms.Share = b.Percent / 100
	return terms, nil
}

// QueueLength returns a length as a balancer takes it. In JSON, 0 means no queue.
func QueueLength(length *int) (int, error) {
	switch {
	case length == nil:
		return 0, nil
	case *length < 0:
		return 0, invalid.Option("queue", fmt.Errorf("queue length is %d: want 0 or more", *length))
	}
	return cmp.Or(*length, balancer.NoQueue), nil
}

// ErrQueueWithoutLimit is for a config that bounds a queue in which nothing could wait.
var ErrQueueWithoutLimit = invalid.Option("queue", errors.New("queue has no effect without a limit: add max_in_flight"))

// ValidateOverflow returns what the option overflow lacks, if it is on.
func ValidateOverflow(on bool, backups []string, limited bool) error {
	switch {
	case on && len(backups) == 0:
		return invalid.Option("overflow", errors.New("overflow has no effect without backups: add backup"))
	case on && !limited:
		return invalid.Option("overflow", errors.New("overflow has no effect without a limit: add max_in_flight"))
	}
	return nil
}

// DepthCounts says what a reported depth counts: "all" requests, or those "waiting". It may be empty.
type DepthCounts string

// Validate returns what is wrong with the word, if anything.
func (c DepthCounts) Validate() error {
	if c != "" && c.WaitingOnly() == nil {
		return invalid.Option("depth_counts", fmt.Errorf("depth_counts is %q: want all or waiting", c))
	}
	return nil
}

// WaitingOnly returns nil unless that is declared either way.
func (c DepthCounts) WaitingOnly() *bool {
	return map[DepthCounts]*bool{"all": new(false), "waiting": new(true)}[c]
}
