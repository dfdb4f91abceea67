// Package caddyadmin calls dway's routes on the admin endpoint of a running Caddy.
package caddyadmin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dwaylb/dway/internal/observe/diagnosis"
	"github.com/dwaylb/dway/internal/observe/poolview"
)

const (
	// DefaultAddress is Caddy's own default.
	DefaultAddress = "localhost:2019"
	// callTimeout is far beyond any call's time, since none of them asks the endpoint to wait.
	callTimeout = 10 * time.Second
	// maxAnswer would hold some 200,000 upstreams.
	maxAnswer = 128 << 20
)

// Client is for one endpoint.
type Client struct {
	address, origin string
	local           bool // It is a Unix socket.
	http            http.Client
}

// New takes an address as Caddy's admin option does, or an http URL.
func New(address string) (*Client, error) {
	c := &Client{address: address, http: http.Client{Timeout: callTimeout}}
	network, place := "tcp", strings.TrimSuffix(strings.TrimPrefix(strings.TrimPrefix(address, "http://"), "tcp/"), "/")
	if path, ok := strings.CutPrefix(address, "unix/"); ok && path != "" {
		network, c.local, c.origin = "unix", true, "http://127.0.0.1"
		place, _, _ = strings.Cut(path, "|") // The socket's permissions may follow.
	} else {
		host, port, err := net.SplitHostPort(place)
		if _, unknown := net.LookupPort("tcp", port); err != nil || port == "" || unknown != nil || strings.ContainsAny(host, "/@") {
			return nil, errors.New("want a host and a port, such as localhost:2019, or a socket, such as unix//run/caddy.sock")
		}
		if host == "" {
			place = net.JoinHostPort("localhost", port)
		}
		c.origin = "http://" + place
	}
	// A reload replaces the endpoint's server, so no connection is kept. Nor is any HTTP proxy used.
	c.http.Transport = &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, place)
	}}
	return c, nil
}

// Pools returns every pool.
func (c *Client) Pools(ctx context.Context) (poolview.List, error) {
	list, err := call[poolview.List](ctx, c, http.MethodGet, "/dway/pools")
	if err == nil && (list.Version == 0 || len(list.Pools) > 0 && len(list.Pools[0].States) == 0) {
		err = c.lacksRoute()
	}
	return list, err
}

// Server returns a server in all of its pools.
func (c *Client) Server(ctx context.Context, name string) (poolview.Address, error) {
	return c.server(ctx, http.MethodGet, name, "")
}

// Drain drains a server in all of its pools, and does not wait.
func (c *Client) Drain(ctx context.Context, name string, force bool) (poolview.Address, error) {
	return c.server(ctx, http.MethodPost, name, fmt.Sprint("/drain?force=", force))
}

// Restore ends a server's drains.
func (c *Client) Restore(ctx context.Context, name string) (poolview.Address, error) {
	return c.server(ctx, http.MethodPost, name, "/restore")
}

func (c *Client) server(ctx context.Context, method, name, action string) (poolview.Address, error) {
	server, err := call[poolview.Address](ctx, c, method, "/dway/upstreams/"+url.PathEscape(name)+action)
	if err == nil && len(server.Pools) == 0 {
		err = c.lacksRoute()
	}
	return server, err
}

// Refusal is an answer with an error status.
type Refusal struct {
	Status int
	Reason string `json:"error"`
}

func (r *Refusal) Error() string { return diagnosis.Plain(r.Reason) }

func call[Answer poolview.List | poolview.Address](ctx context.Context, c *Client, method, path string) (answer Answer, err error) {
	req, err := http.NewRequestWithContext(ctx, method, c.origin+path, nil)
	if err != nil {
		return answer, err
	}
	if !c.local {
		req.Header.Set("Origin", c.origin) // for enforce_origin, as Caddy's own commands do
	}
	res, err := c.http.Do(req)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return answer, fmt.Errorf("cannot reach Caddy's admin endpoint at %s: %w", c.address, failed.Err)
	} else if err != nil {
		return answer, err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(io.LimitReader(res.Body, maxAnswer))
	if err != nil {
		return answer, fmt.Errorf("reading the answer of %s: %w", c.address, err)
	}
	refusal := &Refusal{Status: res.StatusCode}
	switch {
	case res.StatusCode == http.StatusOK && json.Unmarshal(body, &answer) == nil:
		return answer, nil
	case json.Unmarshal(body, refusal) == nil && refusal.Reason != "" && !strings.HasPrefix(refusal.Reason, "no such path"):
		return answer, refusal
	}
	return answer, c.lacksRoute()
}

func (c *Client) lacksRoute() error {
	return fmt.Errorf("%s does not answer as dway's admin API: it is not Caddy's admin endpoint, or that Caddy has no dway or an older one", c.address)
}
