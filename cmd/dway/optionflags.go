package main

import (
	"errors"
	"maps"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay"
)

// optionFlags are the flags for dway's own options, one for each of [whatif.Options].
type optionFlags struct {
	// lists lets each flag take several values, separated by commas.
	lists bool
	// values has what was given for each option, by its name.
	values map[string][]string
}

func (f *optionFlags) add(cmd *cobra.Command) {
	f.values = map[string][]string{}
	for _, o := range whatif.Options {
		set := func(text string) error { return f.set(o, text) }
		if o.Kind == option.Boolean {
			cmd.Flags().BoolFunc(o.Flag(), o.Help, set)
		} else {
			cmd.Flags().Var(&optionFlag{set: set}, o.Flag(), o.Help+" (default "+o.Default()+")")
		}
	}
}

// optionFlag is a [github.com/spf13/pflag.Value] that remembers its text, for checks of other flags against it.
type optionFlag struct {
	set  func(string) error
	text string
}

func (f *optionFlag) String() string { return f.text }
func (*optionFlag) Type() string     { return "func" }

func (f *optionFlag) Set(text string) error {
	f.text = text
	return f.set(text)
}

func (f *optionFlags) set(o whatif.Option, text string) (err error) {
	f.values[o.Name], err = listOf(",", func(item string) (string, error) {
		var c replay.Config
		err := o.Parse(&c, item)
		return o.Format(c), err
	})(text)
	if err == nil && !f.lists && len(f.values[o.Name]) > 1 {
		return errors.New("want one value; dway replay compares a list")
	}
	return err
}

// count returns the number of combinations of the values. It is a float so that it cannot overflow.
func (f *optionFlags) count() float64 {
	count := 1.0
	for _, values := range f.values {
		count *= float64(len(values))
	}
	return count
}

// check finds what is wrong with the options whatever the traffic is.
func (f *optionFlags) check() error {
	for _, o := range whatif.Options {
		if f.values[o.Name] != nil && o.Needs != "" && f.values[o.Needs] == nil && f.values[o.OrNeeds] == nil {
			return usagef("--%s has an effect only with --%s", o.Flag(), whatif.Options.Named(o.Needs).Flag())
		}
	}
	for _, settings := range f.combinations() {
		options := settings.Apply(replay.Config{}).Options
		if options.Overflow && f.values["max_in_flight"] == nil && f.values["fair"] == nil {
			return usagef("--overflow has an effect only with --max-in-flight")
		}
		options.Classes = len(options.Choices) // The traffic's classes are not known yet.
		if options.Reserve != (balancer.Reserves{}) {
			options.Classes, options.Choices = priority.MaxClasses, nil
		}
		if err := options.Validate(); err != nil {
			return usageError{err}
		}
	}
	return nil
}

// combinations returns each way to take one value of every option that was given.
// It leaves out those that differ only in an option that has no effect on them.
func (f *optionFlags) combinations() []whatif.Settings {
	all := []whatif.Settings{{}}
	for _, o := range whatif.Options {
		if f.values[o.Name] == nil {
			continue
		}
		var extended []whatif.Settings
		for _, settings := range all {
			if !whatif.Options.Applies(o, settings.Apply(replay.Config{})) {
				extended = append(extended, settings)
				continue
			}
			for _, value := range f.values[o.Name] {
				next := maps.Clone(settings)
				next[o.Name] = value
				extended = append(extended, next)
			}
		}
		all = extended
	}
	return all
}
