package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// wantedByType describes the values of pflag's own types, whose errors come from Go's
// parsers and mean little to a user.
var wantedByType = map[string]string{
	"bool":         "true or false, or no value",
	"duration":     "a duration with its unit, such as 250ms or 30s",
	"float64":      "a number, with a point before any decimals, such as 0.9",
	"float64Slice": "numbers separated by commas, such as 0.75,0.95",
	"int":          "a whole number",
	"int64":        "a whole number",
	"intSlice":     "whole numbers separated by commas, such as 2,4",
	"stringSlice":  "names separated by commas",
	"uint64":       "a whole number, 0 or more",
}

// explainFlagError says what would be right, which the flag parser does not.
func explainFlagError(cmd *cobra.Command, err error) error {
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		if wanted, known := wantedByType[invalid.GetFlag().Value.Type()]; known {
			return fmt.Errorf("--%s is %q; give %s", invalid.GetFlag().Name, invalid.GetValue(), wanted)
		}
	}
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		// A long flag with a single dash is taken for a run of short ones.
		typed, _, _ := strings.Cut(cmp.Or(unknown.GetSpecifiedShortnames(), unknown.GetSpecifiedName()), "=")
		if nearest := nearestFlags(cmd.Flags(), typed); len(nearest) > 0 {
			return fmt.Errorf("%w; did you mean --%s?", err, strings.Join(nearest, " or --"))
		}
	}
	return err
}

// nearestFlags returns up to three flags that begin with the typed name or are fewest edits from it.
func nearestFlags(flags *pflag.FlagSet, typed string) []string {
	const mostSuggested, lettersPerEdit = 3, 3
	// Cobra finds near names only among subcommands, so the flags pose as those.
	var names cobra.Command
	flags.VisitAll(func(flag *pflag.Flag) {
		names.AddCommand(&cobra.Command{Use: flag.Name, Run: func(*cobra.Command, []string) {}})
	})
	for edits := 1; edits <= min(len(typed)/lettersPerEdit+1, 3) && len(typed) > 1; edits++ {
		names.SuggestionsMinimumDistance = edits
		if nearest := names.SuggestionsFor(typed); len(nearest) > 0 {
			return nearest[:min(len(nearest), mostSuggested)]
		}
	}
	return nil
}

// switchWords matches what a user may give as the value of a switch, or as a list of them.
var switchWords = regexp.MustCompile(`^(?i:(on|off|true|false|yes|no|0|1)(,|$))+$`)

// refuseSpacedValues makes a command refuse a line such as --zone on. The value of a switch is
// optional, so the parser takes a word after a space for an argument. A file of that name is still read.
func refuseSpacedValues(cmd *cobra.Command) {
	flags, check := cmd.Flags(), cmd.Args
	before := map[int]*pflag.Flag{} // the switch that came last before each argument
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.NoOptDefVal != "" {
			flag.Value = watchedSwitch{flag.Value, flag.NoOptDefVal, func() { before[flags.NArg()] = flag }}
		}
	})
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		for i, arg := range args {
			flag := before[i]
			if flag == nil || !switchWords.MatchString(arg) {
				continue
			}
			if _, err := os.Stat(arg); err == nil {
				continue
			}
			if flag.Value.Type() == "bool" {
				return fmt.Errorf("--%[1]s takes no value after a space, and got %[2]q; write --%[1]s alone, or --%[1]s=false", flag.Name, arg)
			}
			return fmt.Errorf("--%[1]s takes its value after an equals sign, not a space; write --%[1]s=%[2]s", flag.Name, arg)
		}
		if check == nil {
			return nil
		}
		return check(cmd, args)
	}
}

// watchedSwitch is the value of a switch, and calls onBare when that is given with no value.
type watchedSwitch struct {
	pflag.Value
	bare   string
	onBare func()
}

func (s watchedSwitch) Set(text string) error {
	if text == s.bare {
		s.onBare()
	}
	return s.Value.Set(text)
}

// IsBoolFlag keeps the help from showing a default.
func (watchedSwitch) IsBoolFlag() bool { return true }
