package caddymodule

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/dwaylb/dway/balancer"
)

// options maps the names in a Caddyfile block to the functions that read their arguments.
type options map[string]func(*caddyfile.Dispenser) error

// readBlock reads a block of options, and then calls validate for what only the
// options together can get wrong. Errors name their line.
func (o options) readBlock(d *caddyfile.Dispenser, validate func() error) error {
	directive := d.Token()
	seen := map[string]caddyfile.Token{}
	for nesting := d.Nesting(); d.NextBlock(nesting); {
		name := d.Val()
		read, known := o[name]
		if !known {
			return d.Errf("unknown option %q: want one of %s", name, strings.Join(slices.Sorted(maps.Keys(o)), ", "))
		}
		if first, repeated := seen[name]; repeated {
			return d.Errf("%s is already set on line %d", name, first.Line)
		}
		seen[name] = d.Token()
		if err := read(d); err != nil {
			return d.WrapErr(named(name, err))
		}
		if d.NextBlock(d.Nesting()) {
			return d.Errf("%s takes no block: give its values on its own line", name)
		}
	}
	err := validate()
	if err == nil {
		return nil
	}
	// Such an error begins with the name of the option at fault.
	name, _, _ := strings.Cut(strings.ReplaceAll(err.Error(), ":", " "), " ")
	place, given := seen[name]
	if !given {
		place = directive
	}
	at := caddyfile.NewDispenser([]caddyfile.Token{place})
	at.Next()
	return at.WrapErr(err)
}

func named(option string, err error) error {
	if strings.HasPrefix(err.Error(), option) {
		return err
	}
	return fmt.Errorf("%s: %w", option, err)
}

func oneArg(d *caddyfile.Dispenser, want string) (string, error) {
	args := d.RemainingArgs()
	if len(args) != 1 {
		return "", fmt.Errorf("got %d values: want one, %s", len(args), want)
	}
	return args[0], nil
}

func intArg(d *caddyfile.Dispenser, lowest, highest int) (int, error) {
	arg, err := oneArg(d, "a whole number")
	if err != nil {
		return 0, err
	}
	return parseInt(arg, lowest, highest)
}

func parseInts(args []string, lowest, highest int) ([]int, error) {
	if len(args) == 0 {
		return nil, errors.New("got no value: want one or more whole numbers")
	}
	numbers := make([]int, len(args))
	for i, arg := range args {
		var err error
		if numbers[i], err = parseInt(arg, lowest, highest); err != nil {
			return nil, err
		}
	}
	return numbers, nil
}

func parseInt(arg string, lowest, highest int) (int, error) {
	n, err := strconv.Atoi(arg)
	switch {
	case err == nil && n >= lowest && n <= highest:
		return n, nil
	case highest == math.MaxInt:
		return 0, fmt.Errorf("got %q: want a whole number, %d or more", arg, lowest)
	default:
		return 0, fmt.Errorf("got %q: want a whole number from %d to %d", arg, lowest, highest)
	}
}

func parseDuration(arg string) (caddy.Duration, error) {
	duration, err := caddy.ParseDuration(arg)
	if err != nil || duration <= 0 {
		return 0, fmt.Errorf("got %q: want a positive duration with its unit, such as 250ms or 30s", arg)
	}
	return caddy.Duration(duration), nil
}

// Queue bounds the requests that wait for a slot. When it is full, the newest of the
// least urgent is shed. A request that is shed or times out gets a 503 with Retry-After.
type Queue struct {
	// The most requests that may wait; 0 for none. Default: 1024.
	Length *int `json:"length,omitempty"`

	// The longest that a request may wait. Default: 30s.
	Timeout caddy.Duration `json:"timeout,omitempty"`
}

// readQueue reads `queue <length> [<timeout>]`.
func readQueue(d *caddyfile.Dispenser) (*Queue, error) {
	args := d.RemainingArgs()
	if len(args) < 1 || len(args) > 2 {
		return nil, fmt.Errorf("got %d values: want a length, and perhaps a timeout", len(args))
	}
	length, err := parseInt(args[0], 0, math.MaxInt)
	if err != nil {
		return nil, fmt.Errorf("%w, as in `queue 100 5s`", err)
	}
	queue := &Queue{Length: &length}
	if len(args) == 2 {
		queue.Timeout, err = parseDuration(args[1])
	}
	return queue, err
}

// length returns the length as [balancer.Config] takes it.
func (q *Queue) length() (int, error) {
	switch {
	case q == nil || q.Length == nil:
		return 0, nil
	case *q.Length < 0:
		return 0, fmt.Errorf("queue length is %d: want 0 or more", *q.Length)
	case *q.Length == 0:
		return balancer.NoQueue, nil
	default:
		return *q.Length, nil
	}
}
