package middleware

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/classify"
	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/internal/observe/telemetry"
)

// Transport is an [http.RoundTripper] that sends each request to the least loaded of
// d sampled servers. The request's URL gives the scheme, the path and the Host
// header, and the pool gives the address. It is safe for concurrent use.
type Transport struct {
	name           string
	pool           exchange.Pool
	classifier     *classify.Classifier
	base, direct   http.RoundTripper
	link           exchange.Link
	retries        int
	ownsBase       bool
	keepReports    bool
	promptAffinity bool
	dns            *follower       // nil unless the servers come from DNS
	source         balancer.Source // nil unless they come from there
	instruments    *telemetry.Instruments

	closed     atomic.Bool
	stop       context.CancelFunc
	background sync.WaitGroup
}

// NewTransport returns a transport, which polls and follows its servers until it is closed.
func NewTransport(config TransportConfig) (*Transport, error) {
	t := &Transport{name: cmp.Or(config.Name, exchange.DefaultName), keepReports: config.KeepReports, promptAffinity: config.PromptAffinity}
	if err := t.configure(&config); err != nil {
		return nil, t.wrap(err)
	}
	var ctx context.Context
	ctx, t.stop = context.WithCancel(context.Background())
	if config.DNS != nil {
		t.dns = newFollower(*config.DNS, t.pool.Balancer)
		t.background.Go(func() { t.dns.run(ctx) })
	}
	if t.source = config.Source; t.source != nil {
		t.pool.Relist()
	}
	t.pool.Start()
	return t, nil
}

func (t *Transport) configure(config *TransportConfig) (err error) {
	if err := config.validate(); err != nil {
		return err
	}
	if t.classifier, err = newClassifier(config.Balancer.Classes, config.TrustPriority, config.DefaultClass); err != nil {
		return err
	}
	config.Balancer.Classes = t.classifier.Classes()
	if t.pool.Balancer, err = balancer.New(config.Balancer, config.Servers); err != nil {
		return err
	}
	t.base, t.direct = config.bases()
	t.link = exchange.Link{Transport: t.base, HideTrailerReports: !config.KeepReports, TunnelsOutliveContext: true}
	t.retries, t.ownsBase = config.Retries, config.Base == nil
	settings := exchange.Settings{Name: t.name, Classes: t.classifier.PassedOn(), Poll: config.polling(t.base), Store: config.Share, Source: config.Source}
	settings.Logger = config.Logger
	if settings.Reports, err = orca.NewReader(config.DepthMetrics, exchange.WaitingOnly(config.WaitingOnly, config.DepthMetrics)); err != nil {
		return err
	}
	if config.MeterProvider != nil {
		t.pool.Configure(settings) // A collection may come at once.
		sources := []telemetry.Source{t.pool.Source()}
		if t.instruments, err = telemetry.Register(config.MeterProvider, func() []telemetry.Source { return sources }); err != nil {
			return err
		}
	}
	settings.Instruments = t.instruments
	t.pool.Configure(settings)
	return nil
}

// SetServers changes the pool's members, as [balancer.Balancer.SetServers] does.
// Requests on a server that leaves run on. It fails if the servers come from DNS or a source.
func (t *Transport) SetServers(servers []balancer.Server) error {
	if t.dns != nil {
		return t.wrap(errors.New("the servers come from DNS: change the records, or drain a server"))
	}
	if t.source != nil {
		return t.wrap(errors.New("the servers come from a source: change them there, or drain a server"))
	}
	if err := validateAddresses(servers); err != nil {
		return t.wrap(err)
	}
	return t.wrap(t.pool.Balancer.SetServers(servers))
}

// SetWeight changes one server's weight.
func (t *Transport) SetWeight(address string, weight int) error {
	return t.wrap(t.pool.Balancer.SetWeight(address, weight))
}

// SetDraining stops or resumes new requests to one server. Those it holds run on.
func (t *Transport) SetDraining(address string, draining bool) error {
	defer t.pool.KeepWatch() // so that it is logged
	return t.wrap(t.pool.Balancer.SetDraining(address, draining))
}

// Status returns the state of the pool.
func (t *Transport) Status() balancer.Status { return t.pool.Status() }

// CloseIdleConnections passes [http.Client.CloseIdleConnections] on to the base.
func (t *Transport) CloseIdleConnections() {
	(&http.Client{Transport: t.base}).CloseIdleConnections()
	(&http.Client{Transport: t.direct}).CloseIdleConnections()
}

// Close stops polls, lookups, sharing and metrics, and closes idle connections unless they
// are those of the caller's Base. Requests that are waiting or under way run on,
// and later ones fail with [net.ErrClosed]. Further calls do nothing.
func (t *Transport) Close() error {
	if t.closed.Swap(true) {
		return nil
	}
	t.stop()
	t.pool.Stop()
	t.background.Wait()
	if t.ownsBase {
		t.CloseIdleConnections()
	} else if clone, ok := t.base.(*http.Transport); ok && t.base != t.direct {
		clone.CloseIdleConnections()
	}
	return t.wrap(t.instruments.Unregister())
}

func (t *Transport) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("dway pool %q: %w", t.name, err)
}
