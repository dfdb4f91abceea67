package main

import (
	"cmp"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/cmd/dway/internal/caddyadmin"
)

// adminFlags are those of the commands that call a running Caddy.
type adminFlags struct {
	address string
	json    bool
}

func (f *adminFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.address, "admin", "", "the `address` of Caddy's admin endpoint (default: $CADDY_ADMIN, or else "+caddyadmin.DefaultAddress+")")
	cmd.Flags().Var((*textOrJSON)(&f.json), "format", "how to write the answer")
	cmd.Flags().SortFlags = false
	cmd.ValidArgsFunction = cobra.NoFileCompletions
}

func (f *adminFlags) client() (*caddyadmin.Client, error) {
	address := cmp.Or(f.address, os.Getenv("CADDY_ADMIN"), caddyadmin.DefaultAddress)
	client, err := caddyadmin.New(address)
	if err != nil {
		return nil, usagef("the admin endpoint is %q: %w", address, err)
	}
	return client, nil
}

// textOrJSON is true for JSON.
type textOrJSON bool

func (f textOrJSON) String() string {
	if f {
		return "json"
	}
	return "text"
}

func (f *textOrJSON) Set(name string) error {
	if *f = name == "json"; name != f.String() {
		return errors.New("want text or json")
	}
	return nil
}

func (textOrJSON) Type() string { return "text|json" }
