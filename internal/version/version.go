// Package version says which release of dway is running.
package version

import "runtime/debug"

const module = "github.com/dwaylb/dway"

// release is set by -ldflags "-X github.com/dwaylb/dway/internal/version.release=v1.2.3".
var release string

// String returns the version set at link time, or else the one that the Go
// toolchain recorded, or else "(devel)".
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		return recorded(info)
	}
	return "(devel)"
}

// recorded also looks among the dependencies, where dway is in a custom build of Caddy.
func recorded(info *debug.BuildInfo) string {
	for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
		if m.Path == module && m.Version != "" && m.Replace == nil {
			return m.Version
		}
	}
	return "(devel)"
}
