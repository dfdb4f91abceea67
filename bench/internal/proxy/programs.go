package proxy

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// Programs gives each program's executable.
type Programs map[Program]string

// BuildCaddy builds dway's Caddy from the checkout into the directory. It builds in
// the root module, so the dependencies are those that users get.
func BuildCaddy(ctx context.Context, dir string) (string, error) {
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/dwaylb/dway").Output()
	if err != nil {
		return "", fmt.Errorf("no checkout of dway found (%w): run this in its bench directory, or pass --caddy", err)
	}
	path := filepath.Join(dir, string(Caddy))
	build := exec.CommandContext(ctx, "go", "build", "-o", path, "./cmd/caddy")
	build.Dir = strings.TrimSpace(string(root))
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building cmd/caddy: %w\n%s", err, out)
	}
	return path, nil
}

// Find looks for an installed program, also where Debian keeps it off a user's PATH.
func Find(program Program) (string, error) {
	for _, name := range []string{string(program), "/usr/sbin/" + string(program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed: on Debian or Ubuntu run `sudo apt-get install nginx haproxy`, "+
		"or leave it out with --peer caddy", program)
}

var versionNumber = regexp.MustCompile(`\d+\.\d+\.\d+`)

// Version returns the program's name and release.
func (p Programs) Version(ctx context.Context, program Program) (string, error) {
	argument := "-v"
	if program == Caddy {
		argument = "version"
	}
	out, err := exec.CommandContext(ctx, p[program], argument).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", p[program], argument, err)
	}
	return string(program) + " " + string(versionNumber.Find(out)), nil
}

func (program Program) arguments(dir, file string) []string {
	switch program {
	case Caddy:
		return []string{"run", "--adapter", "caddyfile", "--config", file}
	case NGINX:
		return []string{"-p", dir, "-c", file}
	default:
		return []string{"-db", "-f", file}
	}
}
