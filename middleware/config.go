package middleware

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"slices"
	"time"

	"go.opentelemetry.io/otel/metric"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
)

const (
	// dialTimeout is that of Caddy's proxy. It outlasts one lost SYN.
	dialTimeout = 3 * time.Second
	// idlePerServer replaces net/http's 2, with which a busy pool dials all the time.
	idlePerServer = 64
)

// TransportConfig is a [Transport]'s options. Servers, DNS or Source alone will do.
type TransportConfig struct {
	// Name is the pool's name in metrics and spans. Empty means "default".
	Name string
	// Servers have addresses of the form host:port. There may be none yet.
	Servers []balancer.Server
	// DNS, if not nil, gives the servers instead.
	DNS *DNS
	// Source, if not nil, gives them instead, with their zones. Closing the transport does not close it.
	Source balancer.Source
	// Balancer has the options of picking, queueing and slow start, and the number of classes.
	Balancer balancer.Config

	// TrustPriority takes the class of a request that has none in its context from
	// its Priority header, and makes 3 the default number of classes. Any client can
	// write that header, and browsers do so by themselves.
	TrustPriority bool
	// DefaultClass is for a request that has no usable one. Nil means that of urgency 3.
	DefaultClass *priority.Class

	// PromptAffinity takes the key of a request that has none from [WithKey] from its body, if
	// that is a prompt in OpenAI's or Anthropic's style. All turns of a conversation get one key.
	PromptAffinity bool

	// DepthMetrics are the ORCA metrics in a response's header that add up to the
	// server's depth. Empty means named_metrics.depth.
	DepthMetrics []string
	// WaitingOnly says whether reported depths leave out the requests in service.
	// Nil means that they do if the metrics' names say so.
	WaitingOnly *bool
	// Poll, if not nil, reads depths from the servers' Prometheus pages.
	Poll *Poll
	// Share, if not nil, makes all transports and Caddy pools that have the same store and
	// Name act as one. It needs a Name.
	Share Store
	// KeepReports leaves load reports in responses' headers and trailers, from which a reverse proxy
	// would pass them to its clients.
	KeepReports bool

	// Retries is how many more tries an idempotent request gets after its connection has broken or
	// timed out before the response's header. Bound them with Balancer.RetryBudget.
	Retries int

	// DisableKeepAlives gives each request a connection of its own, which llama.cpp needs. It is
	// for the default Base.
	DisableKeepAlives bool
	// Base sends requests and polls. Nil means one like [http.DefaultTransport], but
	// with no HTTP proxy, a dial timeout of 3 s and 64 idle connections for each server.
	Base http.RoundTripper
	// MeterProvider, if not nil, gets the pool's metrics, from the meter github.com/dwaylb/dway.
	// Give each transport of one provider its own Name, which is all that tells their series apart.
	MeterProvider metric.MeterProvider
	// Logger gets a line when the pool starts or stops avoiding a server, is overloaded, or moves its
	// requests to backups or to another zone. Nil means [slog.Default].
	Logger *slog.Logger
}

// validate checks what no constructor of a part does.
func (c *TransportConfig) validate() error {
	switch {
	case c.Share != nil && c.Name == "":
		return errors.New("a shared pool needs a name, by which its proxies find one another: set Name")
	case c.DNS != nil && len(c.Servers) > 0:
		return errors.New("both Servers and DNS are set: want one of them")
	case c.Source != nil && (c.DNS != nil || len(c.Servers) > 0):
		return errors.New("Source is set beside Servers or DNS: want one of them") //nolint:staticcheck // it starts with a field's name
	case c.Balancer.Zone != "" && c.Source == nil && len(c.Balancer.Zones) == 0:
		return errors.New("a zone has no effect without the servers' zones: set Balancer.Zones or Source")
	case !c.Balancer.Limited() && (c.Balancer.QueueLength != 0 || c.Balancer.QueueTimeout != 0):
		return errors.New("a queue has no effect without a limit: set Balancer.MaxInFlight or Balancer.AutoLimit")
	case c.Retries < 0:
		return fmt.Errorf("there are %d retries: want 0 or more", c.Retries)
	case c.DisableKeepAlives && c.Base != nil:
		return errors.New("both DisableKeepAlives and Base are set: turn keep-alive off in Base, or leave Base out")
	}
	err := errors.Join(validateAddresses(c.Servers), c.validateBackups(), c.validateZones())
	if c.DNS != nil {
		err = errors.Join(err, c.DNS.validate())
	}
	if c.Poll != nil {
		err = errors.Join(err, c.polling(nil).Validate(), c.Poll.access().Validate())
	}
	return err
}

// validateBackups catches a misspelt address, which would send the backup a full share.
func (c *TransportConfig) validateBackups() error {
	if c.Balancer.Overflow && !c.Balancer.Limited() {
		return errors.New("overflow has no effect without a limit: set Balancer.MaxInFlight or Balancer.AutoLimit")
	}
	for _, address := range c.Balancer.Backups {
		if len(c.Servers) > 0 && !slices.ContainsFunc(c.Servers, func(s balancer.Server) bool { return s.Address == address }) {
			return fmt.Errorf("backup %q is not one of Servers: list it there too", address)
		}
	}
	return nil
}

// validateZones catches a misspelt address, whose server would pass for one of another zone.
func (c *TransportConfig) validateZones() error {
	for _, server := range c.Servers {
		if len(c.Balancer.Zones) > 0 && c.Balancer.Zones[server.Address] == "" {
			return fmt.Errorf("server %q has no zone: add it to Balancer.Zones", server.Address)
		}
	}
	return nil
}

func validateAddresses(servers []balancer.Server) error {
	for _, server := range servers {
		if parsed, err := url.Parse("//" + server.Address); err != nil || parsed.Host != server.Address {
			return fmt.Errorf("server address is %q: want host:port, with no scheme or path", server.Address)
		}
	}
	return nil
}

// bases returns the transport for the pool's servers, and the one for other hosts.
func (c *TransportConfig) bases() (pool, direct http.RoundTripper) {
	if direct = c.Base; direct == nil {
		direct = &http.Transport{
			DialContext:           (&net.Dialer{Timeout: dialTimeout}).DialContext,
			MaxIdleConnsPerHost:   idlePerServer,
			DisableKeepAlives:     c.DisableKeepAlives,
			ForceAttemptHTTP2:     true,
			IdleConnTimeout:       90 * time.Second,
			TLSHandshakeTimeout:   10 * time.Second,
			ExpectContinueTimeout: time.Second,
		}
	}
	standard, ok := direct.(*http.Transport)
	if !ok || c.DNS == nil || c.DNS.Host == "" {
		return direct, direct
	}
	// The servers are bare IP addresses, but their certificates are for the name.
	named := standard.Clone()
	if named.TLSClientConfig == nil {
		named.TLSClientConfig = new(tls.Config)
	}
	// A clone goes on offering HTTP/2, but without this may no longer speak it.
	named.ForceAttemptHTTP2 = slices.Contains(named.TLSClientConfig.NextProtos, "h2")
	if named.TLSClientConfig.ServerName == "" {
		named.TLSClientConfig.ServerName, _, _ = net.SplitHostPort(c.DNS.Host)
	}
	return named, direct
}
