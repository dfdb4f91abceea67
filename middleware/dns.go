package middleware

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/safe"
)

const (
	// defaultRefresh is the time to live that CoreDNS gives Kubernetes' records by default.
	defaultRefresh = 5 * time.Second
	minRefresh     = 10 * time.Millisecond
	// lookupTimeout outlasts one lost query, which a resolver repeats after 5 s.
	lookupTimeout = 10 * time.Second
	// retryLookup is the longest pause after a lookup that failed.
	retryLookup = time.Second
)

// DNS names the records that list a pool's servers. Set Host or SRV. A lookup that
// fails or finds nothing leaves the pool as it was. A server that is missing from the
// answers for under five minutes returns with its counts, health, drain and weight.
//
// Requests wait for the first lookup. A failure is logged once for each outage, and the lookup is
// repeated within a second. While the pool is empty, requests fail with its error.
type DNS struct {
	// Host is a name and a port, such as api.internal:8080. Each of the name's A and
	// AAAA records is a server. If the transport's Base is nil or an
	// [net/http.Transport], certificates are checked against the name.
	Host string
	// Network limits Host to "ip4" or "ip6", so that a server with both is not listed twice.
	Network string
	// SRV is the full name of SRV records, such as _http._tcp.api.internal. Each is a
	// server, and each priority above the lowest is a tier of backups. Weights are only
	// relative, and within a priority: the greatest gets Balancer.MaxInFlight as its limit, and
	// the others their part of it. They are reduced to lowest terms, and 0 counts as 1.
	SRV string
	// Refresh is the time between lookups: 0 for 5 s, and otherwise 10 ms or more.
	Refresh time.Duration
	// Resolver is nil for [net.DefaultResolver].
	Resolver Resolver
}

// Resolver is the part of a [net.Resolver] that [DNS] uses.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
	LookupSRV(ctx context.Context, service, proto, name string) (string, []*net.SRV, error)
}

func (d *DNS) validate() error {
	name, port, _ := net.SplitHostPort(d.Host)
	number, err := strconv.ParseUint(port, 10, 16)
	switch {
	case (d.Host == "") == (d.SRV == ""):
		return errors.New("DNS needs one of Host and SRV")
	case d.Host != "" && (name == "" || err != nil || number == 0):
		return fmt.Errorf("DNS host is %q: want a name and a port, such as api.internal:8080", d.Host)
	case !slices.Contains([]string{"", "ip", "ip4", "ip6"}, d.Network):
		return fmt.Errorf("DNS network is %q: want ip, ip4 or ip6", d.Network)
	case d.Refresh != 0 && d.Refresh < minRefresh:
		return fmt.Errorf("DNS refresh is %v: want %v or more", d.Refresh, minRefresh)
	}
	return nil
}

// follower keeps a balancer's servers those of some DNS records.
type follower struct {
	DNS
	balancer *balancer.Balancer
	listed   []record
	tried    chan struct{} // closes after the first lookup
	failure  atomic.Pointer[error]
}

func newFollower(dns DNS, b *balancer.Balancer) *follower {
	dns.Refresh, dns.Network = cmp.Or(dns.Refresh, defaultRefresh), cmp.Or(dns.Network, "ip")
	if dns.Resolver == nil {
		dns.Resolver = net.DefaultResolver
	}
	return &follower{DNS: dns, balancer: b, tried: make(chan struct{})}
}

func (f *follower) run(ctx context.Context) {
	pause := f.refresh(ctx)
	close(f.tried)
	for {
		select {
		case <-time.After(pause):
			pause = f.refresh(ctx)
		case <-ctx.Done():
			return
		}
	}
}

// refresh looks the servers up once, and returns the pause until the next time.
func (f *follower) refresh(ctx context.Context) time.Duration {
	records, err := f.lookUp(ctx)
	if err == nil && !slices.Equal(records, f.listed) {
		servers, unit, backups := poolOf(records)
		err = f.balancer.Discover(servers, unit, backups...)
	}
	if err == nil {
		f.listed = records
		f.failure.Store(nil)
		return f.Refresh
	}
	if f.failure.Swap(&err) == nil && ctx.Err() == nil { // once for each outage
		slog.WarnContext(ctx, "dway: DNS lookup failed; keeping the servers", "servers", len(f.listed), "error", err)
	}
	return min(f.Refresh, retryLookup)
}

// lookUp sorts the records, since DNS shuffles them. A server that is listed twice keeps
// its lowest priority.
func (f *follower) lookUp(ctx context.Context) (_ []record, err error) {
	defer safe.Recover("a DNS lookup", &err)
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	find := f.addresses
	if f.SRV != "" {
		find = f.services
	}
	// A resolver may give good records along with an error about bad ones.
	records, err := find(ctx)
	if len(records) == 0 {
		return nil, cmp.Or(err, fmt.Errorf("lookup %s: no usable records", f.Host+f.SRV))
	}
	slices.SortFunc(records, func(a, b record) int {
		return cmp.Or(strings.Compare(a.address, b.address), a.priority-b.priority, b.weight-a.weight)
	})
	return slices.CompactFunc(records, func(a, b record) bool { return a.address == b.address }), nil
}

func (f *follower) addresses(ctx context.Context) (records []record, err error) {
	name, port, _ := net.SplitHostPort(f.Host)
	ips, err := f.Resolver.LookupNetIP(ctx, f.Network, name)
	for _, ip := range ips {
		records = append(records, record{address: net.JoinHostPort(ip.Unmap().String(), port), weight: 1})
	}
	return records, err
}

func (f *follower) services(ctx context.Context) (records []record, err error) {
	_, services, err := f.Resolver.LookupSRV(ctx, "", "", f.SRV)
	for _, srv := range services {
		if target := strings.TrimSuffix(srv.Target, "."); target != "" { // "." means no service
			// In SRV, a weight of 0 means the least share and not none.
			records = append(records, record{net.JoinHostPort(target, strconv.Itoa(int(srv.Port))), int(srv.Priority), max(int(srv.Weight), 1)})
		}
	}
	return records, err
}

// await waits for the first lookup. On nil it does nothing.
func (f *follower) await(ctx context.Context) error {
	if f == nil {
		return nil
	}
	select {
	case <-f.tried: // the usual case, without the locks of a full select
		return nil
	default:
	}
	select {
	case <-f.tried:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// explain adds a failed lookup to the error of a pool that has no server.
func (f *follower) explain(err error) error {
	if f != nil && errors.Is(err, balancer.ErrNoServer) {
		if failure := f.failure.Load(); failure != nil {
			return fmt.Errorf("%w: %w", err, *failure)
		}
	}
	return err
}
