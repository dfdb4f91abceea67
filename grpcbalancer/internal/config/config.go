// Package config reads the policy's options from a service config, and finds a call's class, key
// and flow where they say.
package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/serviceconfig"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/fleet"
	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/internal/live/poll"
	"github.com/dwaylb/dway/internal/option/jsonform"
)

// Config is a valid set of options. It must not be changed.
type Config struct {
	serviceconfig.LoadBalancingConfig
	// Text is the JSON that it was read from. It may hold a password.
	Text     string
	Balancer balancer.Config
	// Settings has no Name unless one was given.
	Settings exchange.Settings
	// NeedsInterceptor names an option that cannot work without one, if there is any.
	NeedsInterceptor string
	labels
}

// Parse returns what is wrong with the options, or else what they mean. It starts nothing.
func Parse(text []byte) (*Config, error) {
	o, err := decode(text)
	if err != nil {
		return nil, err
	}
	c := &Config{Text: string(text), Settings: exchange.Settings{Name: o.Name, ShowNames: o.Fair != nil && o.Fair.ShowNames}}
	for _, read := range []func(*options) error{c.readClasses, c.readKey, c.readFlows, c.readZone, c.readBalancer, c.readReports, c.readPoll, c.readShare} {
		if err := read(&o); err != nil {
			return nil, err
		}
	}
	switch {
	case o.Fair != nil:
		c.NeedsInterceptor = "fair"
	case o.AutoLimit:
		c.NeedsInterceptor = "auto_limit"
	case o.MaxInFlight > 0:
		c.NeedsInterceptor = "max_in_flight"
	case o.RetryBudget != nil:
		c.NeedsInterceptor = "retry_budget"
	}
	return c, nil
}

func (c *Config) readBalancer(o *options) error {
	b := &c.Balancer
	b.Choices, b.Fuzz, b.Strategy, b.View, b.Latency = o.Choices, o.Fuzz, o.Strategy, o.View, o.Latency
	b.MaxInFlight, b.AutoLimit, b.Reserve, b.SlowStart = o.MaxInFlight, o.AutoLimit, o.Reserve.Shares(), time.Duration(o.SlowStart)
	b.Backups, b.Overflow = o.Backups, o.Overflow
	var queueErr, budgetErr error
	if o.Queue != nil {
		b.QueueTimeout = time.Duration(o.Queue.Timeout)
		b.QueueLength, queueErr = jsonform.QueueLength(o.Queue.Length)
	}
	b.RetryBudget, budgetErr = o.RetryBudget.Terms()
	switch err := cmp.Or(queueErr, budgetErr, b.Validate()); {
	case err != nil:
		return err
	case o.Weights != nil:
		return errors.New("weights cannot follow a resolver's list, which has no order: have the resolver set each endpoint's weight")
	case o.Zones != nil:
		return errors.New("zones cannot follow a resolver's list, which has no order: have the resolver call grpcbalancer.SetZone")
	case o.Queue != nil && !b.Limited():
		return jsonform.ErrQueueWithoutLimit
	}
	return jsonform.ValidateOverflow(o.Overflow, o.Backups, b.Limited())
}

var fromEnvironment = regexp.MustCompile(`^\{env\.(\w+)\}$`)

func (c *Config) readZone(o *options) error {
	zone := o.Zone
	if match := fromEnvironment.FindStringSubmatch(zone); match != nil {
		zone = os.Getenv(match[1])
	} else if strings.Contains(zone, "{") {
		return fmt.Errorf("zone is %q: want a name, or a variable such as {env.ZONE}", zone)
	}
	c.Balancer.Zone = strings.TrimSpace(zone)
	return nil
}

func (c *Config) readReports(o *options) (err error) {
	c.Settings.Reports, err = orca.NewReader(o.DepthMetric, exchange.WaitingOnly(o.DepthCounts.WaitingOnly(), o.DepthMetric))
	return cmp.Or(err, o.DepthCounts.Validate())
}

// A service config can come from DNS. Whoever writes it there must not be able to have a client
// send its secrets away, so these are refused wherever the value would leave the process.
var secretPlaceholder = regexp.MustCompile(`\{(env|file)\.`)

const noPlaceholders = "has a placeholder, which a service config may not have there: put the value itself in the default service config"

func (c *Config) readPoll(o *options) error {
	if o.Poll == nil {
		return nil
	}
	if o.Poll.Port == 0 {
		return errors.New("poll has no port: want that of the servers' Prometheus pages")
	}
	for _, values := range o.Poll.Headers {
		if slices.ContainsFunc(values, secretPlaceholder.MatchString) {
			return errors.New("a poll header " + noPlaceholders)
		}
	}
	access, transport := poll.Access{Port: o.Poll.Port, Header: o.Poll.Headers}, &http.Transport{IdleConnTimeout: time.Minute}
	c.Settings.Poll = &poll.Config{
		Path: o.Poll.Path, Interval: time.Duration(o.Poll.Interval), Metrics: o.Poll.Metrics,
		WaitingOnly: exchange.WaitingOnly(o.DepthCounts.WaitingOnly(), o.Poll.Metrics),
		Fetch:       access.Fetcher("http", transport), Stopped: transport.CloseIdleConnections, Warn: poll.LogFailure,
	}
	return cmp.Or(c.Settings.Poll.Validate(), access.Validate())
}

func (c *Config) readShare(o *options) error {
	switch {
	case o.Share == "":
		return nil
	case o.Name == "":
		return errors.New("share needs a name, by which the pool's clients find one another: add name")
	case secretPlaceholder.MatchString(o.Share):
		return errors.New("share " + noPlaceholders)
	}
	store, err := fleet.New(fleet.Config{URL: o.Share})
	if err != nil {
		return fmt.Errorf("share: %w", err)
	}
	c.Settings.Store = store
	return nil
}
