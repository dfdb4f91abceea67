//go:build cluster && linux

package e2e

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// caddyVariable has the path of the Caddy under test, and so tells the inner process from the outer.
const caddyVariable = "DWAY_TEST_CADDY"

// EndpointSlices refuse loopback addresses, and a pod finds its token at a fixed path. So the tests
// run again in namespaces where the pods' addresses and that path are theirs, and nothing else is in reach.
func TestMain(m *testing.M) {
	run := runInNamespaces
	if os.Getenv(caddyVariable) != "" {
		run = func() (int, error) {
			if err := furnish(); err != nil {
				return 0, err
			}
			return m.Run(), nil
		}
	}
	status, err := run()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		status = 1
	}
	os.Exit(status)
}

func runInNamespaces() (int, error) {
	for _, program := range []string{"etcd", "kube-apiserver", "kube-controller-manager", "kubectl", "ip"} {
		if _, err := exec.LookPath(program); err != nil {
			return 0, err
		}
	}
	dir, err := os.MkdirTemp("", "dway-cluster-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	caddy := filepath.Join(dir, "caddy")
	if out, err := exec.Command("go", "build", "-o", caddy, "../cmd/caddy").CombinedOutput(); err != nil {
		return 0, fmt.Errorf("building Caddy: %w\n%s", err, out)
	}
	inner := exec.Command("/proc/self/exe", os.Args[1:]...)
	inner.Env, inner.Stdout, inner.Stderr = append(os.Environ(), caddyVariable+"="+caddy), os.Stdout, os.Stderr
	inner.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET, Unshareflags: syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}, GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	err = inner.Run()
	if failed, ok := errors.AsType[*exec.ExitError](err); ok {
		return max(failed.ExitCode(), 1), nil
	} else if err != nil {
		return 0, fmt.Errorf("entering a user namespace: %w", err)
	}
	return 0, nil
}

// furnish gives the loopback device every address of the cluster.
func furnish() error {
	for _, arguments := range [][]string{{"link", "set", "lo", "up"}, {"address", "add", apiAddress + "/16", "dev", "lo"}} {
		if out, err := exec.Command("ip", arguments...).CombinedOutput(); err != nil {
			return fmt.Errorf("ip %v: %w: %s", arguments, err, out)
		}
	}
	if err := syscall.Mount("tmpfs", "/var/run", "tmpfs", 0, ""); err != nil {
		return fmt.Errorf("mounting /var/run: %w", err)
	}
	return os.MkdirAll(accountDir, 0o700)
}
