package fleet

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
)

const defaultPort, defaultSentinelPort = "6379", "26379"

// parameters are those that a URL's query may have.
var parameters = []string{"db", "master_set", "addr", "tls_ca", "tls_cert", "tls_key"}

// address is where a store is, and how to log in.
type address struct {
	network string
	// hosts has the server, or its Sentinels if masterSet is not empty.
	hosts              []string
	masterSet          string
	username, password string
	db                 int
	tls                *tls.Config // nil for none
}

// errSyntax says nothing of the URL: where a password breaks it, any part could be the password's.
var errSyntax = errors.New("the store's URL is not valid: want redis://[user:password@]host[:port][/db], " +
	"the same with rediss:// for TLS, or unix:///path, with any of / ? # @ % in a password percent-encoded")

func parseAddress(text string) (a address, err error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Opaque != "" || u.Fragment != "" || strings.Contains(u.RawQuery, "@") {
		return a, errSyntax
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return a, errSyntax
	}
	for name := range query {
		if !slices.Contains(parameters, name) {
			return a, fmt.Errorf("the store's URL has an unknown parameter: want only %s", strings.Join(parameters, ", "))
		}
	}
	a.username, a.masterSet = u.User.Username(), query.Get("master_set")
	a.password, _ = u.User.Password()
	db := query.Get("db")
	u.Scheme = strings.Replace(u.Scheme, "valkey", "redis", 1)
	switch {
	case u.Scheme == "unix" && u.Host == "" && u.Path != "" && a.masterSet == "":
		a.network, a.hosts = "unix", []string{u.Path}
	case (u.Scheme == "redis" || u.Scheme == "rediss") && u.Hostname() != "":
		a.network, db = "tcp", cmp.Or(strings.Trim(u.Path, "/"), db)
		if err := a.setHosts(append([]string{u.Host}, query["addr"]...)); err != nil {
			return a, err
		}
	default:
		return a, errSyntax
	}
	if a.db, err = strconv.Atoi(cmp.Or(db, "0")); err != nil || a.db < 0 {
		return a, errSyntax
	}
	if u.Scheme == "rediss" {
		a.tls, err = loadTLS(query)
	} else if query.Has("tls_ca") || query.Has("tls_cert") || query.Has("tls_key") {
		err = errors.New("the store's URL has TLS parameters but no TLS: want rediss://")
	}
	return a, err
}

func (a *address) setHosts(hosts []string) error {
	usual := defaultSentinelPort
	if a.masterSet == "" {
		if usual = defaultPort; len(hosts) > 1 {
			return errors.New("the store's URL has addr, which is for further Sentinels: add master_set")
		}
	}
	for _, host := range hosts {
		parts := url.URL{Host: host}
		port := cmp.Or(parts.Port(), usual)
		if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 || parts.Hostname() == "" {
			return errSyntax
		}
		a.hosts = append(a.hosts, net.JoinHostPort(parts.Hostname(), port))
	}
	return nil
}

func loadTLS(query url.Values) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if file := query.Get("tls_ca"); file != "" {
		pem, err := os.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("reading the store's tls_ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("the store's tls_ca %s holds no certificate: want a PEM file", file)
		}
	}
	if query.Has("tls_cert") || query.Has("tls_key") {
		// One file may hold both.
		pair, err := tls.LoadX509KeyPair(query.Get("tls_cert"), cmp.Or(query.Get("tls_key"), query.Get("tls_cert")))
		if err != nil {
			return nil, fmt.Errorf("reading the store's tls_cert and tls_key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// String names the store without its user or password.
func (a *address) String() string {
	if a.masterSet != "" {
		return a.masterSet + " at Sentinel " + a.hosts[0]
	}
	return a.hosts[0]
}

// redact returns an error's text without the password. A server that does not know a command
// quotes the start of its arguments, which for a login is a part of the password.
func (a *address) redact(err error) string {
	text, _, _ := strings.Cut(err.Error(), ", with args beginning")
	if a.password != "" {
		text = strings.ReplaceAll(text, a.password, "[password]")
	}
	return text
}
