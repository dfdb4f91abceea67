package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	_ "github.com/caddyserver/caddy/v2/modules/filestorage" // for the storage option

	_ "github.com/dwaylb/dway/caddymodule"
)

// globalOptions keep Caddy quiet, on loopback, and out of the user's directories.
const globalOptions = `{
	admin off
	persist_config off
	auto_https off
	default_bind 127.0.0.1
	grace_period 1s
	storage file_system %q
	storage_clean_interval off
	log {
		level ERROR
		exclude http.log.error # the table counts failed requests
	}
}
`

// startCaddy gives each contestant a proxy and its address, and returns that of the status page.
func startCaddy(contestants []*contestant) (statusAddress string, stop func() error, err error) {
	addresses, err := freeAddresses(len(contestants) + 1)
	if err != nil {
		return "", nil, err
	}
	storage, err := os.MkdirTemp("", "dway-demo-")
	if err != nil {
		return "", nil, err
	}
	statusAddress = addresses[len(contestants)]
	caddyfile := fmt.Sprintf(globalOptions+"http://%s {\n dway_status\n}\n", storage, statusAddress)
	for i, c := range contestants {
		c.address = addresses[i]
		caddyfile += fmt.Sprintf("http://%s {\n reverse_proxy %s {\n lb_policy %s\n }\n}\n", c.address, strings.Join(c.backends.Addresses(), " "), c.policy)
	}
	config, _, err := caddyconfig.GetAdapter("caddyfile").Adapt([]byte(caddyfile), nil)
	if err == nil {
		err = caddy.Load(config, true)
	}
	if err != nil {
		return "", nil, errors.Join(err, os.RemoveAll(storage))
	}
	return statusAddress, func() error { return errors.Join(caddy.Stop(), os.RemoveAll(storage)) }, nil
}

// freeAddresses holds each port until it has them all, so that they differ.
func freeAddresses(n int) (addresses []string, err error) {
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses, nil
}
