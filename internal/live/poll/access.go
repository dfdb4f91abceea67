package poll

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/http"
	"net/url"
	"strconv"

	"golang.org/x/net/http/httpguts"
)

// Access is what a poll needs to reach a page that is not served as requests are.
// Header values may be secrets, so no error of this package holds one.
type Access struct {
	// Port, if not 0, replaces that of each server's address.
	Port int
	// Header is sent with each poll. Its Host, if it has one, names the virtual host.
	Header http.Header
}

// Validate returns what is wrong with the port or the header, if anything.
func (a Access) Validate() error {
	if a.Port < 0 || a.Port > math.MaxUint16 {
		return fmt.Errorf("poll port is %d: want 1 to %d", a.Port, math.MaxUint16)
	}
	for name, values := range a.Header {
		if !httpguts.ValidHeaderFieldName(name) { // it is not shown, as it may be a name and its value in one
			return errors.New("poll header has a name that HTTP does not allow: want one such as Authorization, without a colon")
		}
		for _, value := range values {
			if !httpguts.ValidHeaderFieldValue(value) {
				return fmt.Errorf("poll header %s has a line break or another control character in its value", name)
			}
		}
	}
	return nil
}

// NewRequest returns a poll of a URL, with the header.
func (a Access) NewRequest(ctx context.Context, url string) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	for name, values := range a.Header {
		for _, value := range values {
			req.Header.Add(name, value)
		}
	}
	if req.Header.Get("Accept") == "" {
		req.Header.Set("Accept", "text/plain")
	}
	req.Host = req.Header.Get("Host")
	req.Header.Del("Host")
	return req, nil
}

// Fetcher returns a [Config.Fetch] for servers whose addresses are a host and a port.
func (a Access) Fetcher(scheme string, transport http.RoundTripper) func(ctx context.Context, address, path string) (*http.Response, error) {
	return func(ctx context.Context, address, path string) (*http.Response, error) {
		if a.Port != 0 {
			address = net.JoinHostPort((&url.URL{Host: address}).Hostname(), strconv.Itoa(a.Port))
		}
		req, err := a.NewRequest(ctx, scheme+"://"+address+path)
		if err != nil {
			return nil, err
		}
		return transport.RoundTrip(req)
	}
}

// Apart returns a transport like shared but with connections of its own, or nil if shared
// has no limit on them. Under a limit, polls would wait behind requests just when a server is busy.
func Apart(shared *http.Transport) *http.Transport {
	if shared.MaxConnsPerHost <= 0 && (shared.HTTP2 == nil || !shared.HTTP2.StrictMaxConcurrentRequests) {
		return nil
	}
	own := shared.Clone()
	own.MaxConnsPerHost = 0
	if shared.TLSNextProto["h2"] != nil {
		// The copied hooks would put HTTP/2 connections in the shared pool, so the clone makes its own.
		own.TLSNextProto, own.ForceAttemptHTTP2 = nil, true
	}
	return own
}
