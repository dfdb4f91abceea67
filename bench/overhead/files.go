package main

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/google/pprof/profile"

	"github.com/dwaylb/dway/internal/outfile"
)

// largestProfile is far above the size of any profile. It keeps a large log from being read whole.
const largestProfile = 64 << 20

var profileKind = outfile.Kind{Name: "a profile of Caddy", Matches: func(content *io.SectionReader) bool {
	if content.Size() > largestProfile {
		return false
	}
	parsed, err := profile.Parse(content)
	return err == nil && slices.ContainsFunc(parsed.Function, func(f *profile.Function) bool {
		return strings.HasPrefix(f.Name, "github.com/caddyserver/caddy/")
	})
}}

// profileFiles returns a file for each policy. A name that comes again gets a number.
func profileFiles(dir string, policies []string) (files []outfile.File) {
	uses := map[string]int{}
	for _, policy := range policies {
		name := filepath.Base(policy)
		if uses[name]++; uses[name] > 1 {
			name = fmt.Sprint(name, "-", uses[name])
		}
		files = append(files, outfile.File{Flag: "--out", Path: filepath.Join(dir, "overhead-"+name+".pprof"), Kind: profileKind})
	}
	return files
}
