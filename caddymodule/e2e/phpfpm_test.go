//go:build servers

package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/manual"
)

// heldScript keeps its worker for as long as the file "hold" exists.
const heldScript = `<?php
while (isset($_GET['hold']) && file_exists(__DIR__ . '/hold')) {
	usleep(5000);
	clearstatcache();
}
echo 'ok';
`

// phpFPM is a real PHP-FPM with one pool.
type phpFPM struct {
	*backend
	root string
}

// findPHPFPM allows for the version in Debian's name for it, and for a PATH without sbin.
func findPHPFPM(t *testing.T) string {
	for _, dir := range append(filepath.SplitList(os.Getenv("PATH")), "/usr/sbin", "/usr/local/sbin") {
		if found, _ := filepath.Glob(filepath.Join(dir, "php-fpm*")); len(found) > 0 {
			return found[0]
		}
	}
	t.Fatal("php-fpm is not installed, and the build tag servers needs it")
	return ""
}

func startPHPFPM(t *testing.T, root, address string, workers int, settings string) *phpFPM {
	php := &phpFPM{backend: &backend{address: address}, root: root}
	config := fmt.Sprintf("[global]\nerror_log = %s/log\n[www]\nlisten = %s\npm = static\npm.max_children = %d\npm.status_path = /status\n%s\n",
		php.root, address, workers, settings)
	for name, text := range map[string]string{"fpm.conf": config, "index.php": heldScript, "hold": ""} {
		if err := os.WriteFile(filepath.Join(php.root, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	server := exec.Command(findPHPFPM(t), "-n", "--nodaemonize", "--allow-to-run-as-root", "--fpm-config", filepath.Join(php.root, "fpm.conf"))
	server.Stderr = os.Stderr
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = server.Process.Signal(syscall.SIGTERM) // on which it stops its workers too
		_ = server.Wait()
	})
	caddyharness.Eventually(t, func() error {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
	return php
}

func (php *phpFPM) release() { _ = os.Remove(filepath.Join(php.root, "hold")) }

func (php *phpFPM) site(options string) string {
	return fmt.Sprintf("root %s\nphp_fastcgi %s {\nlb_policy %s\n}", php.root, php.address, block("dway", options))
}

const pollPHPFPM = "poll /status?openmetrics 20ms phpfpm_active_processes phpfpm_listen_queue"

func TestPollsReadPHPFPM(t *testing.T) {
	php := startPHPFPM(t, t.TempDir(), caddyharness.FreeAddress(t), 4, "")
	p := start(t, "@past query past=*\nphp_fastcgi @past "+php.address+"\n"+php.site("view raw;"+pollPHPFPM))
	p.awaitDepth(php.backend, 1) // the worker that answers the poll counts itself
	equal(t, "body", p.get("/").body, "ok")
	first, second := p.send("/?hold"), p.send("/?hold")
	p.awaitDepth(php.backend, 3)
	php.release()
	first.want(http.StatusOK)
	second.want(http.StatusOK)

	// If the gauge fell while an answer was on its way, that request was subtracted from it,
	// and the difference stands until the gauge moves again. So requests that
	// bypass dway move it, to a new height.
	await(t, "requests in flight", 0, func() int { return p.upstream(php.backend).InFlight })
	if err := os.WriteFile(filepath.Join(php.root, "hold"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for range 3 {
		defer p.send("/?hold&past=1").want(http.StatusOK)
	}
	p.awaitDepth(php.backend, 4)
	php.release()
	p.awaitDepth(php.backend, 1)
}

func TestAPollThatIsStuckInPHPFPMDoesNotHoldUpAReload(t *testing.T) {
	php := startPHPFPM(t, t.TempDir(), caddyharness.FreeAddress(t), 1, "")
	p := start(t, php.site(pollPHPFPM))
	held := p.send("/?hold")
	await(t, "a poll timed out", true, func() bool { return p.pool().RejectedReports["timeout"] > 0 })
	p.reload(php.site(""))
	php.release()
	held.want(http.StatusOK)
}

func TestThePHPFPMExampleSeesTheQueueOfABusyServer(t *testing.T) {
	root := t.TempDir()
	t.Setenv("PHP_ROOT", root)
	e := readExample(t, "php-fpm/Caddyfile")
	statusPort := port(e.addresses[":9001"])
	e.config = bytes.Replace(e.config, []byte(`"port":9001`), []byte(`"port"`+statusPort), 1)
	var servers []*phpFPM
	for _, host := range []string{"127.0.0.1", "127.0.0.2"} {
		settings := strings.Replace(manual.Only(t, manual.PHPFPM).Text, "9001", host+statusPort, 1)
		equal(t, "the manual's port has been moved to a free one", strings.Contains(settings, host+statusPort), true)
		servers = append(servers, startPHPFPM(t, root, host+port(e.addresses[":9000"]), 1, settings))
	}
	busy, idle := servers[0], servers[1]
	p := e.run(":8080")
	equal(t, "body", p.get("/").body, "ok")

	// Other proxies fill the only worker, and the queue behind it.
	for range 4 {
		conn := must(net.Dial("tcp", busy.address))
		defer conn.Close()
	}
	await(t, "the queue is seen", true, func() bool { return p.upstream(busy.backend).Depth > p.upstream(idle.backend).Depth+1.5 })
	equal(t, "polls that timed out", p.pool().RejectedReports["timeout"], 0)
}
