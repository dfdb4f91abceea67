package version

import (
	"fmt"
	"runtime/debug"
	"testing"
)

func ExampleString() {
	release = "v1.2.3" // as -ldflags would
	defer func() { release = "" }()
	fmt.Println(String())
	// Output: v1.2.3
}

func TestRecorded(t *testing.T) {
	caddy := debug.Module{Path: "caddy", Version: "v9.0.0"}
	for want, info := range map[string]*debug.BuildInfo{
		"v1.0.0":  {Main: debug.Module{Path: module, Version: "v1.0.0"}},
		"v1.1.0":  {Main: caddy, Deps: []*debug.Module{{Path: module, Version: "v1.1.0"}}},
		"(devel)": {Main: caddy, Deps: []*debug.Module{{Path: module, Version: "v0.0.0", Replace: &debug.Module{Path: ".."}}}},
	} {
		if got := recorded(info); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
