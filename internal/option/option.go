package option

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Option is one setting of a Config.
type Option[Config any] struct {
	// Name is the option's name in labels and results, such as max_in_flight.
	Name string
	// Directive is its name in a Caddyfile. It is empty if it has no line of its own there.
	Directive string
	// Help describes the option's flag. A word in backquotes stands for the value.
	Help string
	// Needs names another option, without which this one has no effect. OrNeeds may name one that does as well.
	Needs, OrNeeds string
	Value[Config]
}

// Flag returns the option's name on the command line, such as max-in-flight.
func (o Option[Config]) Flag() string { return strings.ReplaceAll(o.Name, "_", "-") }

// Default returns the value that the option has unless it is set.
func (o Option[Config]) Default() string {
	var zero Config
	return o.Format(zero)
}

// IsSet reports whether c has another value than the default.
func (o Option[Config]) IsSet(c Config) bool { return o.Format(c) != o.Default() }

// Read sets the option from the arguments of its line in a Caddyfile.
func (o Option[Config]) Read(c *Config, args []string) error {
	if o.ReadArgs != nil {
		return o.ReadArgs(c, args)
	}
	return readOne(o.Want, o.Parse)(c, args)
}

// Line returns the option's line in a Caddyfile, or "" if c needs none. An option that may be repeated has several.
func (o Option[Config]) Line(c Config) string {
	switch {
	case o.Directive == "":
		return ""
	case o.WriteArgs != nil:
		if args, needed := o.WriteArgs(c); needed {
			return strings.TrimSpace(o.Directive + " " + args)
		}
	case o.IsSet(c):
		return o.Directive + " " + o.Format(c)
	}
	return ""
}

// readOne returns a reader of a Caddyfile line that takes one argument.
func readOne[Config any](want string, parse func(*Config, string) error) func(*Config, []string) error {
	return func(c *Config, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("got %d values: want one, %s", len(args), want)
		}
		return got(args[0], parse(c, args[0]))
	}
}

// Want is the error of a parser. It describes the values that would be right, and
// leaves it to the caller to say which value was wrong and where.
type Want string

func (w Want) Error() string { return "want " + string(w) }

// got adds the wrong value to a [Want]. Other errors name it themselves.
func got(text string, err error) error {
	if _, bare := errors.AsType[Want](err); bare {
		return fmt.Errorf("got %q: %w", text, err)
	}
	return err
}

// Table is a list of options, in the order in which they are shown.
type Table[Config any] []Option[Config]

// Named returns the option with a name. It panics if there is none.
func (t Table[Config]) Named(name string) Option[Config] {
	i := slices.IndexFunc(t, func(o Option[Config]) bool { return o.Name == name })
	if i < 0 {
		panic("there is no option named " + name)
	}
	return t[i]
}

// Applies reports whether an option has any effect in c.
func (t Table[Config]) Applies(o Option[Config], c Config) bool {
	return o.Needs == "" || t.Named(o.Needs).IsSet(c) || o.OrNeeds != "" && t.Named(o.OrNeeds).IsSet(c)
}

// Equal reports whether every option has the same value in a and b.
func (t Table[Config]) Equal(a, b Config) bool {
	return !slices.ContainsFunc(t, func(o Option[Config]) bool { return o.Format(a) != o.Format(b) })
}

// Within returns the same options as settings of a larger configuration, which holds
// theirs at the place that part returns.
func Within[Outer, Inner any](t Table[Inner], part func(*Outer) *Inner) (lifted Table[Outer]) {
	for _, o := range t {
		value := Value[Outer]{
			Kind: o.Kind, Words: o.Words, Off: o.Off, Want: o.Want,
			Parse:    func(c *Outer, text string) error { return o.Parse(part(c), text) },
			Format:   func(c Outer) string { return o.Format(*part(&c)) },
			ReadArgs: func(c *Outer, args []string) error { return o.Read(part(c), args) },
		}
		if o.WriteArgs != nil {
			value.WriteArgs = func(c Outer) (string, bool) { return o.WriteArgs(*part(&c)) }
		}
		lifted = append(lifted, Option[Outer]{Name: o.Name, Directive: o.Directive, Help: o.Help, Needs: o.Needs, OrNeeds: o.OrNeeds, Value: value})
	}
	return lifted
}
