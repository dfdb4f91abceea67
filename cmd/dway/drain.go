package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/cmd/dway/internal/caddyadmin"
	"github.com/dwaylb/dway/internal/observe/diagnosis"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/render/tabular"
)

// drainStep is the time between looks at a server that is being drained.
const drainStep = 100 * time.Millisecond

var errNotEmpty = errors.New("the server is not known to be empty, and stays drained; run this again to wait for longer")

func newDrainCommand() *cobra.Command {
	var (
		admin adminFlags
		wait  time.Duration
		force bool
	)
	cmd := &cobra.Command{
		Use:   "drain ADDRESS",
		Short: "Stop new requests to a server, and wait until it is empty",
		Long: `Stop new requests to a server, and wait until it is empty.

The drain holds in every pool of a running Caddy, also in those that a reload adds. With share it
holds at every proxy of the fleet. ADDRESS is as dway status shows it, or the name of a pod.

The exit status is 0 if the server is empty, 3 if it is drained but may still hold requests, and
1 if it could not be drained or watched.`,
		Example: `  dway drain app1:8080 --wait 30s && ssh app1 ./upgrade && dway restore app1:8080`,
		Args:    oneAddress,
		RunE: func(cmd *cobra.Command, args []string) error {
			if wait < 0 {
				return usagef("--wait is %v; give a duration of 0 or more", wait)
			}
			client, err := admin.client()
			if err != nil {
				return err
			}
			name, deadline := upstreamName(args[0]), time.Now().Add(wait)
			server, err := client.Drain(cmd.Context(), name, force)
			if refusal, ok := errors.AsType[*caddyadmin.Refusal](err); ok && refusal.Status == http.StatusConflict {
				return fmt.Errorf("%w, with --force", err)
			} else if err != nil {
				return err
			}
			warnOf(cmd, &server)
			if server, err = awaitEmpty(cmd.Context(), client, name, server, deadline); err != nil {
				return err
			}
			switch err := writeServer(cmd, &admin, &server); {
			case err != nil || server.Empty:
				return err
			case !server.Draining:
				return errors.New("the drain has ended, because the server was restored or Caddy was restarted")
			}
			return errNotEmpty
		},
	}
	cmd.Flags().DurationVar(&wait, "wait", 0, "the longest `time` to wait for the server's requests to end, such as 30s")
	cmd.Flags().BoolVar(&force, "force", false, "drain the server even if a pool then has no other that can serve")
	admin.add(cmd)
	return cmd
}

// awaitEmpty asks again and again, and not in one long call, so that it outlasts a reload of Caddy.
func awaitEmpty(ctx context.Context, client *caddyadmin.Client, name string, server poolview.Address, deadline time.Time) (_ poolview.Address, err error) {
	for server.Draining && !server.Empty && time.Now().Before(deadline) {
		select {
		case <-ctx.Done():
			return server, errors.New("interrupted; the server stays drained")
		case <-time.After(drainStep):
		}
		var latest poolview.Address
		if latest, err = client.Server(ctx, name); err == nil {
			server = latest
		} else if refusal, ok := errors.AsType[*caddyadmin.Refusal](err); ok && refusal.Status == http.StatusNotFound {
			return server, errors.New("the server has left every pool, as by a reload, so its requests can no longer be counted")
		}
	}
	return server, err
}

func newRestoreCommand() *cobra.Command {
	var admin adminFlags
	cmd := &cobra.Command{
		Use:   "restore ADDRESS",
		Short: "Send requests to a drained server again",
		Long: `Send requests to a drained server again.

This ends its drains in every pool of a running Caddy, and with share at every proxy of the fleet.
With slow_start, its share then rises gradually.`,
		Example: `  dway restore app1:8080`,
		Args:    oneAddress,
		RunE: func(cmd *cobra.Command, args []string) error {
			client, err := admin.client()
			if err != nil {
				return err
			}
			server, err := client.Restore(cmd.Context(), upstreamName(args[0]))
			if err != nil {
				return err
			}
			warnOf(cmd, &server)
			return writeServer(cmd, &admin, &server)
		},
	}
	admin.add(cmd)
	return cmd
}

func oneAddress(_ *cobra.Command, args []string) error {
	if len(args) != 1 || upstreamName(args[0]) == "" {
		return fmt.Errorf("got %q; give the address of one server, such as app1:8080", args)
	}
	return nil
}

// upstreamName takes an upstream as a Caddyfile may have it, with its scheme.
func upstreamName(text string) string {
	for _, scheme := range []string{"http://", "https://", "h2c://"} {
		text = strings.TrimPrefix(text, scheme)
	}
	return strings.TrimSuffix(text, "/")
}

func warnOf(cmd *cobra.Command, server *poolview.Address) {
	if server.Warning != "" {
		warn(cmd, diagnosis.Plain(server.Warning))
	}
}

func writeServer(cmd *cobra.Command, admin *adminFlags, server *poolview.Address) error {
	if admin.json {
		return tabular.WriteJSON(cmd.OutOrStdout(), server)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), diagnosis.Plain(server.Summary))
	return err
}
