// Package block reads a block of options in a Caddyfile, and gives each error its line.
package block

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

	"github.com/dwaylb/dway/internal/option/invalid"
)

// Reader reads the rest of one option's line.
type Reader func(*caddyfile.Dispenser) error

// Options has a reader for each name that a block may hold.
type Options map[string]Reader

// Shorthand reads an option from the one argument that may stand before the block, as
// in `dway 4`. It then refuses that option in the block. hint says what may stand there.
func (o Options) Shorthand(d *caddyfile.Dispenser, directive, name, hint string) error {
	switch n := d.CountRemainingArgs(); n {
	case 0:
		return nil
	case 1:
		if err := o[name](d); err != nil {
			return d.WrapErr(Named(name, err))
		}
		o[name] = func(*caddyfile.Dispenser) error { return fmt.Errorf("%s is already set after `%s`", name, directive) }
		return nil
	default:
		return d.Errf("got %d values after %s: want at most %s", n, directive, hint)
	}
}

// Read reads the block, and then calls validate for what only the options together can
// get wrong. An error of validate gets the line of the option that [invalid.Name] finds.
// Only the repeatable options may be given twice.
func (o Options) Read(d *caddyfile.Dispenser, validate func() error, repeatable ...string) error {
	directive := d.Token()
	seen := map[string]caddyfile.Token{}
	for nesting := d.Nesting(); d.NextBlock(nesting); {
		name := d.Val()
		read, known := o[name]
		if !known {
			return d.Errf("unknown option %q: want one of %s", name, strings.Join(slices.Sorted(maps.Keys(o)), ", "))
		}
		if first, repeated := seen[name]; repeated && !slices.Contains(repeatable, name) {
			return d.Errf("%s is already set on line %d", name, first.Line)
		}
		seen[name] = d.Token()
		if err := read(d); err != nil {
			return d.WrapErr(Named(name, err))
		}
		if d.NextBlock(d.Nesting()) {
			return d.Errf("%s takes no block: give its values on its own line", name)
		}
	}
	err := validate()
	if err == nil {
		return nil
	}
	place, given := seen[invalid.Name(err)]
	if !given {
		place = directive
	}
	at := caddyfile.NewDispenser([]caddyfile.Token{place})
	at.Next()
	return at.WrapErr(err)
}

// Named marks err as a fault in an option, and puts the option's name before a message
// that does not begin with it. It returns nil if err is nil.
func Named(option string, err error) error {
	if err != nil && !strings.HasPrefix(err.Error(), option) {
		err = fmt.Errorf("%s: %w", option, err)
	}
	return invalid.Option(option, err)
}

// One returns the reader of an option that takes one argument, which want describes.
func One(want string, parse func(arg string) error) Reader {
	return func(d *caddyfile.Dispenser) error {
		args := d.RemainingArgs()
		if len(args) != 1 {
			return fmt.Errorf("got %d values: want one, %s", len(args), want)
		}
		return parse(args[0])
	}
}

// Word returns a reader that stores one argument.
func Word(into *string, want string) Reader {
	return One(want, func(arg string) error {
		*into = arg
		return nil
	})
}

// Words returns a reader that stores one or more arguments.
func Words(into *[]string, want string) Reader {
	return func(d *caddyfile.Dispenser) error {
		if *into = d.RemainingArgs(); len(*into) == 0 {
			return errors.New("got no value: want one or more " + want)
		}
		return nil
	}
}

// Int returns a reader that stores one whole number.
func Int(into *int, lowest, highest int) Reader {
	return One("a whole number", func(arg string) (err error) {
		*into, err = parseInt(arg, lowest, highest)
		return err
	})
}

// Ints returns a reader that stores one or more whole numbers.
func Ints(into *[]int, lowest, highest int) Reader {
	return func(d *caddyfile.Dispenser) error {
		var args []string
		err := Words(&args, "whole numbers")(d)
		*into = make([]int, len(args))
		for i := 0; i < len(args) && err == nil; i++ {
			(*into)[i], err = parseInt(args[i], lowest, highest)
		}
		return err
	}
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

// ParseDuration reads a positive duration.
func ParseDuration(arg string) (caddy.Duration, error) {
	duration, err := caddy.ParseDuration(arg)
	if err != nil || duration <= 0 {
		return 0, fmt.Errorf("got %q: want a positive duration with its unit, such as 250ms or 30s", arg)
	}
	return caddy.Duration(duration), nil
}
