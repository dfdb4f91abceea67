// Package proxy configures Caddy, NGINX, HAProxy and Traefik, and runs them as child
// processes on loopback. It needs Linux.
package proxy

import (
	"cmp"
	"embed"
	"fmt"
	"os"
	"os/user"
	"strings"
	"text/template"
	"time"

	"github.com/dwaylb/dway/internal/rig/testbed"
)

// Program is a proxy's executable.
type Program string

// The programs.
const (
	Caddy   Program = "caddy"
	NGINX   Program = "nginx"
	HAProxy Program = "haproxy"
	Traefik Program = "traefik"
	// Redis is no proxy, but the store through which dway's proxies share their counts.
	Redis Program = "redis-server"
)

// Config is what a scenario asks of a proxy. Each program's template turns it into
// the nearest that the program offers.
type Config struct {
	Program Program
	// Policy is spelt as in the program's own configuration.
	Policy string
	// Options are further lines in the program's own words, for the block that has the policy:
	// Caddy's `lb_policy dway`, NGINX's `upstream` or HAProxy's `listen`.
	Options []string
	// Store is the address of the Redis server through which dway shares, or empty.
	Store string
	// GRPC speaks HTTP/2 without TLS, to clients and to backends.
	GRPC bool
	// Weights are in the backends' order, or nil if they are equal.
	Weights []int
	// MaxInFlight, unless 0, limits each backend, and makes further requests wait in the proxy.
	MaxInFlight int
	// Backups is how many of the last backends NGINX uses only while the others are down or at MaxInFlight.
	Backups int
	// QueueTimeout is how long those requests may wait. 0 means 30 s, which no run reaches.
	QueueTimeout time.Duration
	// Classes, if above 1, orders the waiting requests by their Priority header.
	Classes int
	// ResponseTimeout is 0 for none that a run could reach.
	ResponseTimeout time.Duration
	// Retry tries a failed request on up to two more backends.
	Retry bool
	// HealthChecks take a backend out of use when its requests fail.
	HealthChecks bool
	// Metrics turns on Caddy's HTTP metrics.
	Metrics bool
	// Admin turns on Caddy's admin API, which serves its profiles. See [Process.Admin].
	Admin bool
}

// queueLength is above the backlog of any scenario, so that neither queue sheds:
// the burst leaves some 0.14 × 1,200 a second × 5 s = 840 requests waiting.
const queueLength = 8000

//go:embed templates
var templateFiles embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"times":      func(a, b int) int { return a * b },
	"urgency":    testbed.Urgency,
	"workerUser": workerUser,
}).ParseFS(templateFiles, "templates/*"))

// workerUser returns the user and group for NGINX's worker, which only root can choose.
// The default group of some builds is "nobody", which Debian lacks.
func workerUser() (string, error) {
	if os.Geteuid() != 0 {
		return "", nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return "", err
	}
	group, err := user.LookupGroupId(nobody.Gid)
	if err != nil {
		return "", err
	}
	return nobody.Username + " " + group.Name, nil
}

type server struct {
	Address string
	Weight  int
	Backup  bool
}

// Text returns the configuration file of a proxy that listens on the port, and
// keeps its files in the directory where it runs.
func (c Config) Text(port int, backends []string) (string, error) {
	servers := make([]server, len(backends))
	for i, address := range backends {
		servers[i] = server{address, 1, i >= len(backends)-c.Backups}
		if c.Weights != nil {
			servers[i].Weight = c.Weights[i]
		}
	}
	c.QueueTimeout = c.queueTimeout()
	var text strings.Builder
	err := templates.ExecuteTemplate(&text, string(c.Program)+".tmpl", struct {
		Config
		Port, QueueLength int
		ReadyPath         string
		Servers           []server
	}{c, port, queueLength, readyPath, servers})
	return text.String(), err
}

func (c Config) queueTimeout() time.Duration { return cmp.Or(c.QueueTimeout, 30*time.Second) }

// DwayBlock returns the lines of the `lb_policy dway` block, or none for any other policy.
func (c Config) DwayBlock() (lines []string) {
	if c.Policy != "dway" {
		return nil
	}
	if c.Weights != nil {
		lines = append(lines, "weights "+strings.Trim(fmt.Sprint(c.Weights), "[]"))
	}
	if c.Classes > 1 {
		lines = append(lines, "priority rfc9218", fmt.Sprint("classes ", c.Classes))
	}
	if c.MaxInFlight > 0 {
		lines = append(lines, fmt.Sprint("max_in_flight ", c.MaxInFlight), fmt.Sprint("queue ", queueLength, " ", c.queueTimeout()))
	}
	if c.Store != "" {
		lines = append(lines, "name bench", "share redis://"+c.Store)
	}
	return append(lines, c.Options...)
}
