//go:build cluster && linux

package e2e

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
)

const (
	apiAddress = "10.244.0.1"
	accountDir = "/var/run/secrets/kubernetes.io/serviceaccount"
	patience   = 90 * time.Second
)

// cluster is a control plane. The tests play the parts of the scheduler and the kubelets.
type cluster struct {
	t                      *testing.T
	dir                    string
	apiServer, controllers *process
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for err := try(); err != nil; err = try() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting: %v", err)
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func (c *cluster) path(name string) string { return filepath.Join(c.dir, name) }

func (c *cluster) write(name, text string) string {
	check(os.WriteFile(c.path(name), []byte(text), 0o600))
	return c.path(name)
}

func startCluster(t *testing.T) *cluster {
	c := &cluster{t: t, dir: t.TempDir()}
	key := x509.MarshalPKCS1PrivateKey(must(rsa.GenerateKey(rand.Reader, 2048)))
	c.write("accounts.key", string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: key})))
	c.write("tokens.csv", "admin-token,admin,1,system:masters\n")
	c.writeKubeconfig("admin", "admin-token")
	c.run(t, nil, "etcd", "--data-dir", c.path("etcd"), "--listen-client-urls", "http://127.0.0.1:2379", "--advertise-client-urls", "http://127.0.0.1:2379")
	c.startAPIServer()
	c.startControllers()
	return c
}

func (c *cluster) writeKubeconfig(user, token string) string {
	return c.write(user, fmt.Sprintf(`---
{current-context: c, contexts: [{name: c, context: {cluster: c, user: u, namespace: dway}}], users: [{name: u, user: {token: %q}}],
 clusters: [{name: c, cluster: {server: "https://%s:6443", certificate-authority: %q}}]}`, token, apiAddress, c.path("apiserver.crt")))
}

func (c *cluster) startAPIServer() {
	c.apiServer = c.run(c.t, nil, "kube-apiserver", "--etcd-servers=http://127.0.0.1:2379", "--advertise-address="+apiAddress, "--bind-address="+apiAddress,
		"--cert-dir="+c.dir, "--token-auth-file="+c.path("tokens.csv"), "--authorization-mode=RBAC", "--service-account-issuer=https://kubernetes.default.svc",
		"--service-account-key-file="+c.path("accounts.key"), "--service-account-signing-key-file="+c.path("accounts.key"),
		"--service-cluster-ip-range=10.96.0.0/16,fd00:96::/112",
		"--feature-gates=PodTopologyLabelsAdmission=true") // It is on by default from 1.35.
	eventually(c.t, func() error {
		_, err := c.try("", "get", "--raw", "/readyz")
		return err
	})
}

// startControllers runs those that turn the manifests into pods, and pods into EndpointSlices.
func (c *cluster) startControllers() {
	c.controllers = c.run(c.t, nil, "kube-controller-manager", "--kubeconfig="+c.path("admin"), "--leader-elect=false", "--secure-port=0",
		"--controllers=deployment,replicaset,serviceaccount,endpointslice", "--max-endpoints-per-slice=4")
}

// restartControllers spares a test the wait for their own watches, which back off for up to a minute.
// A pod that was deleted meanwhile would not be marked in any slice.
func (c *cluster) restartControllers(t *testing.T) {
	c.controllers.kill()
	c.startControllers()
	c.kubectl("label", "service", "app", "restarted=yes") // Slices get their Service's labels.
	eventually(t, func() error {
		if behind := c.kubectl("get", "endpointslices", "-l", "kubernetes.io/service-name=app,!restarted", "-o", "name"); behind != "" {
			return fmt.Errorf("the controller has not yet updated %s", behind)
		}
		return nil
	})
}

// process is a program that is killed when its test ends.
type process struct {
	*exec.Cmd
	logFile string
	exited  chan struct{}
}

func (c *cluster) run(t *testing.T, environment []string, program string, arguments ...string) *process {
	log := must(os.CreateTemp(c.dir, "log"))
	defer log.Close()
	p := &process{Cmd: exec.Command(program, arguments...), logFile: log.Name(), exited: make(chan struct{})}
	p.Env, p.Stdout, p.Stderr = append([]string{"HOME=" + c.dir}, environment...), log, log
	p.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(p.Start())
	go func() {
		_ = p.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			log := p.log()
			t.Logf("the end of the log of %s:\n%s", program, log[max(len(log)-2000, 0):])
		}
	})
	return p
}

func (p *process) kill() {
	_ = p.Process.Kill() // It may have ended.
	<-p.exited
}

func (p *process) log() string { return string(must(os.ReadFile(p.logFile))) }

// try runs kubectl as the administrator. A warning is an error.
func (c *cluster) try(input string, arguments ...string) (string, error) {
	var complaints strings.Builder
	command := exec.Command("kubectl", append([]string{"--kubeconfig=" + c.path("admin"), "--cache-dir=" + c.path("cache"), "--warnings-as-errors"}, arguments...)...)
	command.Stdin, command.Stderr = strings.NewReader(input), &complaints
	out, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("kubectl %v: %w: %s", arguments, err, &complaints)
	}
	return strings.TrimSpace(string(out)), nil
}

func (c *cluster) kubectl(arguments ...string) string { return must(c.try("", arguments...)) }

func (c *cluster) create(manifest string) { must(c.try("---\n"+manifest, "create", "-f", "-")) }

func get[T any](c *cluster, arguments ...string) (object T) {
	check(json.Unmarshal([]byte(c.kubectl(append([]string{"get", "-o", "json"}, arguments...)...)), &object))
	return object
}

// adminClient is for requests whose timing matters, since kubectl takes a while to start.
func (c *cluster) adminClient() *http.Client {
	return must(rest.HTTPClientFor(must(clientcmd.BuildConfigFromFlags("", c.path("admin")))))
}
