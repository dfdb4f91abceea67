package main

import (
	"context"
	"strings"
	"testing"
)

func TestOnlyALossThatLastsFailsABuild(t *testing.T) {
	const only = "^failures, 4 × 4 at load 0.6, proxies 1, one fails, plain$"
	base, err := thisBuild(0)(t.Context(), only, 1)
	if err != nil || len(base) != 1 {
		t.Fatalf("got %v and %v, want one scenario", base, err)
	}
	scaled := func(factors func(seed uint64) figures) build {
		return func(_ context.Context, _ string, seed uint64) (map[string]figures, error) {
			result := map[string]figures{}
			for name, f := range base {
				result[name] = figures{f.Mean * factors(seed).Mean, f.Good * factors(seed).Good}
			}
			return result, nil
		}
	}
	same := scaled(func(uint64) figures { return figures{1, 1} })
	for name, c := range map[string]struct {
		ours  build
		fails bool
	}{
		"one bad seed":   {scaled(func(seed uint64) figures { return figures{1 + 0.1*float64(2-min(seed, 2)), 1} }), false},
		"one lucky seed": {scaled(func(seed uint64) figures { return figures{1 + 0.05*float64(min(seed-1, 1)), 1} }), true},
		"slower":         {scaled(func(uint64) figures { return figures{1.04, 1} }), true},
		"fewer answers":  {scaled(func(uint64) figures { return figures{1, 0.96} }), true},
	} {
		var out strings.Builder
		if err := compareBuilds(t.Context(), &out, c.ours, same, only, 1, 8); (err != nil) != c.fails || !strings.Contains(out.String(), "one fails") {
			t.Errorf("%s: got %v, and:\n%s", name, err, &out)
		}
	}
}
