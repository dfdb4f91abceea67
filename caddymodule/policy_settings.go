package caddymodule

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/caddyserver/caddy/v2"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/caddymodule/internal/block"
	"github.com/dwaylb/dway/caddymodule/internal/proxy"
	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/internal/option/invalid"
	"github.com/dwaylb/dway/internal/option/jsonform"
)

// balancerConfig returns the options that are the balancer's own.
func (p *Policy) balancerConfig() (c balancer.Config, err error) {
	c.Choices = p.Choices
	c.Fuzz = p.Fuzz
	c.Classes = p.Classes
	c.Strategy = p.Strategy
	c.View = p.View
	c.Latency = p.Latency
	c.MaxInFlight, c.AutoLimit = p.MaxInFlight, p.AutoLimit
	c.SlowStart = time.Duration(p.SlowStart)
	c.Reserve = p.Reserve.shares()
	if c.Fair, err = p.Fair.levels(); err != nil {
		return c, err
	}
	if c.RetryBudget, err = (*jsonform.RetryBudget)(p.RetryBudget).Terms(); err != nil {
		return c, err
	}
	c.QueueLength, c.QueueTimeout, err = p.Queue.bounds()
	return c, err
}

// setBalancerConfig is the inverse of balancerConfig, apart from Fair, whose placeholders c does not have.
func (p *Policy) setBalancerConfig(c balancer.Config) {
	p.Choices = c.Choices
	p.Fuzz = c.Fuzz
	p.Classes = c.Classes
	p.Strategy = c.Strategy
	p.View = c.View
	p.Latency = c.Latency
	p.MaxInFlight, p.AutoLimit = c.MaxInFlight, c.AutoLimit
	p.SlowStart = caddy.Duration(c.SlowStart)
	p.Queue, p.Reserve, p.RetryBudget = queueOf(c), reservesOf(c.Reserve), retryBudgetOf(c.RetryBudget)
}

func (p *Policy) limited() bool { return p.MaxInFlight != 0 || p.AutoLimit || p.Fair != nil }

// resolve checks all that the options alone determine. Each error is marked with the
// option at fault, so that the Caddyfile reader can give its line.
//
// The wrong number of weights or zones, either on dynamic upstreams, a backup that is no upstream, and
// one name on two pools depend on more than the options. They are found only when the config is loaded,
// so caddy adapt misses them and their errors have no line.
func (p *Policy) resolve() (s proxy.Settings, err error) {
	s.Name, s.Weights = p.Name, p.Weights
	if s.Classifier, err = p.classifier(priorityOff); err != nil {
		return s, err
	}
	if len(p.Choices) > 1 && s.Classifier.PassedOn() == 0 {
		return s, invalid.Option("choices", errors.New("choices for each class "+needsClasses))
	}
	if p.Queue != nil && !p.limited() {
		return s, jsonform.ErrQueueWithoutLimit
	}
	if s.Balancer, err = p.balancerConfig(); err != nil {
		return s, err
	}
	s.Balancer.Classes = s.Classifier.Classes()
	s.FlowNames, s.ShowNames = p.Fair.placeholders(), p.Fair != nil && p.Fair.ShowNames
	s.Affinity, s.Backups, s.Balancer.Overflow = p.Affinity, p.Backups, p.Overflow
	if err := errors.Join(
		s.Balancer.Validate(),
		p.validateRouting(),
		p.checkShare(),
		invalid.Option("weights", validateWeights(p.Weights)),
		jsonform.DepthCounts(p.DepthCounts).Validate(),
	); err != nil {
		return s, err
	}
	if s.Reports, err = orca.NewReader(p.DepthMetric, p.waitingOnly(p.DepthMetric)); err != nil {
		return s, block.Named("depth_metric", err)
	}
	s.Poll, err = p.polling()
	return s, err
}

func validateWeights(weights []int) error {
	switch {
	case len(weights) == 0:
		return nil
	case slices.Min(weights) < 0 || slices.Max(weights) > balancer.MaxWeight:
		return fmt.Errorf("weights are %v: want each from 0 to %d", weights, balancer.MaxWeight)
	case slices.Max(weights) == 0:
		return errors.New("weights are all 0: want at least one above 0")
	}
	return nil
}

func (p *Policy) waitingOnly(metrics []string) bool {
	return exchange.WaitingOnly(jsonform.DepthCounts(p.DepthCounts).WaitingOnly(), metrics)
}
