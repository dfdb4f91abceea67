package proxy

import (
	"cmp"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/Masterminds/semver/v3"
)

// Programs gives each program's executable.
type Programs map[Program]string

// Build builds one of the checkout's commands, caddy or dway, into the directory. It builds
// in the root module, so the dependencies are those that users get.
func Build(ctx context.Context, command, dir string) (string, error) {
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/dwaylb/dway").Output()
	if err != nil {
		return "", fmt.Errorf("no checkout of dway found (%w): run this in its bench directory, or pass --%s", err, command)
	}
	path := filepath.Join(dir, command)
	build := exec.CommandContext(ctx, "go", "build", "-o", path, "./cmd/"+command)
	build.Dir = strings.TrimSpace(string(root))
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building cmd/%s: %w\n%s", command, err, out)
	}
	return path, nil
}

// CaddyOrBuild returns the full path of the Caddy that a user has named, or else builds one into the directory.
func CaddyOrBuild(ctx context.Context, named, dir string) (string, error) {
	if named == "" {
		return Build(ctx, string(Caddy), dir)
	}
	return filepath.Abs(named)
}

// installation says how to get each program. Debian's NGINX is too old for least_time.
var installation = map[Program]string{
	NGINX:   "micromamba create -p ~/peers -c conda-forge 'nginx>=1.31' traefik",
	Traefik: "micromamba create -p ~/peers -c conda-forge 'nginx>=1.31' traefik",
	HAProxy: "sudo apt-get install haproxy",
	Redis:   "sudo apt-get install redis-server",
}

func (program Program) advice() string {
	return fmt.Sprintf("run `%s`, and put it on PATH or name it with --%s; or leave its contestants out with --peer or --only",
		cmp.Or(installation[program], "sudo apt-get install "+string(program)), program)
}

// Find looks for an installed program, also where Debian keeps it off a user's PATH.
func Find(program Program) (string, error) {
	for _, name := range []string{string(program), "/usr/sbin/" + string(program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed: %s", program, program.advice())
}

var versionNumber = regexp.MustCompile(`\d+\.\d+\.\d+`)

// Version returns the program's name and release.
func (p Programs) Version(ctx context.Context, program Program) (string, error) {
	argument := "-v"
	if program.inGo() {
		argument = "version"
	}
	out, err := exec.CommandContext(ctx, p[program], argument).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", p[program], argument, err)
	}
	return string(program) + " " + string(versionNumber.Find(out)), nil
}

// CheckVersion returns an error if the program is too old for the configuration.
// The version is as [Programs.Version] gives it.
func (c Config) CheckVersion(version string) error {
	var feature, since string
	switch {
	case c.Program == NGINX && strings.HasPrefix(c.Policy, "least_time"):
		feature, since = "least_time", "1.31.0"
	case c.Program == NGINX && c.GRPC:
		feature, since = "the http2 directive", "1.25.1"
	case c.Program == Traefik && c.Retry:
		feature, since = "retries by status", "3.7.0"
	case c.Program == Traefik:
		feature, since = "leasttime and passive health checks", "3.6.0"
	default:
		return nil
	}
	// A build without a number is most likely from the latest source, so it may try.
	if have, err := semver.NewVersion(versionNumber.FindString(version)); err == nil && have.LessThan(semver.MustParse(since)) {
		return fmt.Errorf("%s is too old for %s: want %s or later; %s", version, feature, since, c.Program.advice())
	}
	return nil
}

func (program Program) inGo() bool { return program == Caddy || program == Traefik }

// File names the program's configuration. Traefik tells the format by the extension.
func (program Program) File() string {
	if program == Traefik {
		return "config.yml"
	}
	return "config"
}

func (program Program) arguments(dir, file string) []string {
	switch program {
	case Caddy:
		return []string{"run", "--adapter", "caddyfile", "--config", file}
	case NGINX:
		return []string{"-p", dir, "-c", file}
	case Traefik:
		return []string{"--configfile", file}
	case Redis:
		return []string{file}
	default:
		return []string{"-db", "-f", file}
	}
}
