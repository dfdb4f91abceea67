// Command sweep looks for situations in which a setting that claims to be safe does harm. It draws
// whole situations from seeds, replays each with the setting and without, and prints the worst with
// their seeds. It fails if a setting is not harmless.
//
// With -overload it draws overloads instead, and prints how well the automatic limit bears them.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
)

func main() {
	first := flag.Uint64("seed", 1, "seed of the first situation")
	count := flag.Int("situations", 500, "number of situations")
	only := flag.String("only", "", "the one setting to try: "+strings.Join(trialNames(), ", "))
	worst := flag.Int("worst", 3, "how many of the worst situations to name")
	overload := flag.Bool("overload", false, "try the automatic limit in overloads")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	var err error
	switch {
	case *count < 1 || *worst < 0:
		err = errors.New("want 1 or more for -situations, and 0 or more for -worst")
	case *overload:
		err = reportOverloads(ctx, *first, *count, *worst)
	default:
		err = reportHarm(ctx, *only, *first, *count, *worst)
	}
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "sweep:", err)
		os.Exit(1)
	}
}

func trialNames() (names []string) {
	for _, t := range trials {
		names = append(names, t.name)
	}
	return names
}

func reportOverloads(ctx context.Context, first uint64, count, worst int) error {
	if count == 1 {
		fmt.Println(new(drawOverload(first)))
	}
	strains, err := sweepOverloads(ctx, first, count)
	if err == nil {
		printStrains(os.Stdout, strains, worst)
	}
	return err
}

func reportHarm(ctx context.Context, only string, first uint64, count, worst int) error {
	if only != "" && !slices.Contains(trialNames(), only) {
		return fmt.Errorf("-only is %q: want one of %s", only, strings.Join(trialNames(), ", "))
	}
	if count == 1 {
		fmt.Println(new(drawBearable(first)))
	}
	var harmful []string
	for _, t := range trials {
		if only != "" && only != t.name {
			continue
		}
		v, err := t.sweep(ctx, first, count)
		if err != nil {
			return err
		}
		if v.print(os.Stdout, worst); !v.harmless() {
			harmful = append(harmful, t.name)
		}
	}
	if len(harmful) > 0 {
		return fmt.Errorf("not harmless: %s", strings.Join(harmful, ", "))
	}
	return nil
}
