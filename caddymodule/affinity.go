package caddymodule

import (
	"errors"
	"fmt"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/dwaylb/dway/caddymodule/internal/proxy"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/internal/option/invalid"
)

// validateRouting checks the options that keep a request from the least loaded upstream.
func (p *Policy) validateRouting() error {
	switch {
	case p.Affinity != "" && p.Affinity != proxy.AffinityPrompt && !option.HasPlaceholder(p.Affinity):
		return invalid.Option("affinity", fmt.Errorf("affinity is %q: want prompt, or a placeholder such as {header.X-Session}", p.Affinity))
	case p.Overflow && len(p.Backups) == 0:
		return invalid.Option("overflow", errors.New("overflow has no effect without backups: add backup"))
	case p.Overflow && !p.limited():
		return invalid.Option("overflow", errors.New("overflow has no effect without a limit: add max_in_flight"))
	}
	return nil
}

func (p *Policy) readOverflow(d *caddyfile.Dispenser) error {
	if args := d.RemainingArgs(); len(args) > 0 {
		return fmt.Errorf("got %q: want no value", strings.Join(args, " "))
	}
	p.Overflow = true
	return nil
}
