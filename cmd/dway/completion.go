package main

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dwaylb/dway/cmd/dway/internal/paper/study"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/replay/trace"
)

// flagWords returns the words that a shell offers as the values of a command's flags.
// A word that ends in a colon or an equals sign is only the start of a value.
func flagWords(command string) map[string][]string {
	words := map[string][]string{
		"format":        {"table", "json", "csv"},
		"policy":        policyNames(),
		"reports":       {"none", "response", "poll:"},
		"service":       {"exp:", "const:", "lognormal:", "pareto:"},
		"admit":         {"fifo", "class"},
		"fault":         {"fail:", "decline:", "hang:", "slow=", "resize=", "join:", "leave:", "misreport:"},
		"trace-format":  trace.Formats(),
		"time-unit":     {"ns", "us", "ms", "s", "m", "h", "d"},
		"duration-unit": {"ns", "us", "ms", "s"},
		"date-order":    {"dmy", "mdy", "ymd"},
		"decimal-mark":  {"point", "comma"},
		"stamped":       {"start", "end"},
		"class-from":    {"column", "priority"},
		"keep":          {"websockets", "unserved", "gaps"},
		"table":         study.Tables(),
		"lag-reading":   {"nearest", "at_least"},
	}
	if command == "status" || command == "drain" || command == "restore" {
		words["format"] = []string{"text", "json"}
	}
	for _, o := range whatif.Options {
		// The paper's model has strategies, but no automatic choices.
		if command != "simulate" || o.Name == "strategy" {
			words[o.Flag()] = o.Words
		}
	}
	return words
}

func policyNames() (names []string) {
	for _, policy := range replay.Policies() {
		names = append(names, string(policy))
	}
	return names
}

// completeValues tells the shell what each flag of a command takes. Left to itself,
// a shell would offer the names of files for all of them.
func completeValues(cmd *cobra.Command) {
	words := flagWords(cmd.Name())
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		complete := completeWords(words[flag.Name])
		switch flag.Name {
		case "html":
			complete = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)
		case "figures":
			complete = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
		}
		_ = cmd.RegisterFlagCompletionFunc(flag.Name, complete) // It fails only for a flag that has its own already.
	})
}

// completeWords completes the last item of a list that is separated by commas.
func completeWords(words []string) cobra.CompletionFunc {
	return func(_ *cobra.Command, _ []string, typed string) (offers []string, directive cobra.ShellCompDirective) {
		directive = cobra.ShellCompDirectiveNoFileComp
		earlier := typed[:strings.LastIndexByte(typed, ',')+1]
		for _, word := range words {
			if !strings.HasPrefix(earlier+word, typed) {
				continue
			}
			if offers = append(offers, earlier+word); isUnfinished(word) {
				directive |= cobra.ShellCompDirectiveNoSpace
			}
		}
		return offers, directive
	}
}

func isUnfinished(word string) bool {
	return strings.HasSuffix(word, ":") || strings.HasSuffix(word, "=")
}
