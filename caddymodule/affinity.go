package caddymodule

import (
	"fmt"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/dwaylb/dway/caddymodule/internal/proxy"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/internal/option/invalid"
	"github.com/dwaylb/dway/internal/option/jsonform"
)

// validateRouting checks the options that keep a request from the least loaded upstream.
func (p *Policy) validateRouting() error {
	if p.Affinity != "" && p.Affinity != proxy.AffinityPrompt && !option.HasPlaceholder(p.Affinity) {
		return invalid.Option("affinity", fmt.Errorf("affinity is %q: want prompt, or a placeholder such as {header.X-Session}", p.Affinity))
	}
	return jsonform.ValidateOverflow(p.Overflow, p.Backups, p.limited())
}

func (p *Policy) readOverflow(d *caddyfile.Dispenser) error {
	if args := d.RemainingArgs(); len(args) > 0 {
		return fmt.Errorf("got %q: want no value", strings.Join(args, " "))
	}
	p.Overflow = true
	return nil
}
