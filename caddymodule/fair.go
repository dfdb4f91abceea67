package caddymodule

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/caddymodule/internal/block"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/internal/option/jsonform"
	"github.com/dwaylb/dway/priority"
)

// Fair shares the slots evenly among the flows that want them, within each class.
type Fair struct {
	// What tells flows apart, at one level or two. Each is `route`, or a text with
	// placeholders such as `{http.request.header.X-Tenant}`. Default: `route`.
	By []string `json:"by,omitempty"`

	// Shows the values of those placeholders as they are. They may be secrets, so by
	// default the admin API, the status page and `{http.dway.flow}` have short hashes.
	ShowNames bool `json:"show_names,omitempty"`
}

// levels returns the levels as a balancer takes them. f may be nil.
func (f *Fair) levels() (balancer.Fairness, error) {
	if f == nil {
		return balancer.Fairness{}, nil
	}
	var config balancer.Config
	err := option.All.Named("fair").Read(&config, f.By)
	return config.Fair, block.Named("fair", err)
}

// placeholders returns the source of each level that goes by name. f may be nil.
func (f *Fair) placeholders() []string {
	if f == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(f.By), func(level string) bool { return !option.HasPlaceholder(level) })
}

func readFair(into **Fair) block.Reader {
	return func(d *caddyfile.Dispenser) error {
		f := &Fair{By: d.RemainingArgs()}
		*into = f
		for nesting := d.Nesting(); d.NextBlock(nesting); {
			if f.ShowNames = true; d.Val() != "show_names" || d.NextArg() {
				return fmt.Errorf("got %q in its block: want show_names alone", d.Val())
			}
		}
		return nil
	}
}

// Reserves has the percentage of the slots that each class gets when it wants them. In JSON it is
// an object, such as `{"2": 20}` for a fifth of the slots for class 2.
type Reserves [priority.MaxClasses]float64

// MarshalJSON implements [json.Marshaler].
func (r Reserves) MarshalJSON() ([]byte, error) {
	byClass := map[int]float64{}
	for class, percent := range r {
		if percent != 0 {
			byClass[class] = percent
		}
	}
	return json.Marshal(byClass)
}

// UnmarshalJSON implements [json.Unmarshaler].
func (r *Reserves) UnmarshalJSON(text []byte) error {
	return (*jsonform.Reserves)(r).UnmarshalJSON(text)
}

func (r Reserves) shares() balancer.Reserves { return jsonform.Reserves(r).Shares() }

func reservesOf(shares balancer.Reserves) (r Reserves) {
	for class, share := range shares {
		r[class] = percentOf(share)
	}
	return r
}

// percentOf rounds, so that 7% is not 7.000000000000001.
func percentOf(share float64) float64 { return float64(int64(1e11*share+0.5)) / 1e9 }
