package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/render/tabular"
)

func newStatusCommand() *cobra.Command {
	var admin adminFlags
	cmd := &cobra.Command{
		Use:   "status [POOL...]",
		Short: "Say how a running Caddy's pools and servers are doing, and why",
		Long: `Say how a running Caddy's pools and servers are doing, and why.

It prints a sentence for each pool and for each server, and the pool's latest changes. The exit
status says only whether Caddy has answered.`,
		Example: `  dway status
  dway status api --admin unix//run/caddy/admin.sock`,
		RunE: func(cmd *cobra.Command, wanted []string) error {
			client, err := admin.client()
			if err != nil {
				return err
			}
			list, err := client.Pools(cmd.Context())
			if err != nil {
				return err
			}
			if list.Pools, err = poolsNamed(list.Pools, wanted); err != nil {
				return err
			}
			if admin.json {
				return tabular.WriteJSON(cmd.OutOrStdout(), list)
			}
			text := poolview.Text(list.Pools...)
			if text == "" {
				text = "This Caddy has no pools. Add lb_policy dway to a reverse_proxy.\n"
			}
			_, err = io.WriteString(cmd.OutOrStdout(), text)
			return err
		},
	}
	admin.add(cmd)
	return cmd
}

// poolsNamed returns all of the pools if none is wanted.
func poolsNamed(pools []poolview.Pool, wanted []string) ([]poolview.Pool, error) {
	var names []string
	for _, pool := range pools {
		names = append(names, pool.Name)
	}
	for _, name := range wanted {
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("no pool is named %q: there are %q", name, names)
		}
	}
	return slices.DeleteFunc(pools, func(pool poolview.Pool) bool { return len(wanted) > 0 && !slices.Contains(wanted, pool.Name) }), nil
}
