//go:build cluster && linux

package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
)

// grace is how long a pod serves after it is marked terminating.
const grace = 500 * time.Millisecond

var zones = []string{"east", "north", "west"}

// kubelet schedules pods on a node in each zone, and runs them in the test's process.
type kubelet struct {
	*cluster
	started int
	running map[string]*http.Server
}

func newKubelet(c *cluster) *kubelet {
	for _, zone := range zones {
		c.create(fmt.Sprintf(`{apiVersion: v1, kind: Node, metadata: {name: %s, labels: {topology.kubernetes.io/zone: %[1]s}}}`, zone))
	}
	return &kubelet{cluster: c, running: map[string]*http.Server{}}
}

// schedule waits for a Deployment to make a pod, and binds it to a zone's node.
func (k *kubelet) schedule(t *testing.T, app, zone string) corev1.Pod {
	var name string
	eventually(t, func() (err error) {
		name, err = k.try("", "get", "pods", "-l", "app="+app, "--field-selector=spec.nodeName=", "-o", "jsonpath={.items[0].metadata.name}")
		return err
	})
	must(k.try(fmt.Sprintf(`{"apiVersion": "v1", "kind": "Binding", "metadata": {"name": %q}, "target": {"kind": "Node", "name": %q}}`, name, zone),
		"create", "--raw", "/api/v1/namespaces/dway/pods/"+name+"/binding", "-f", "-"))
	return get[corev1.Pod](k.cluster, "pod", name)
}

// startPod runs the next pod of the sample application, and returns its name.
func (k *kubelet) startPod(t *testing.T) string {
	k.started++
	pod, ip := k.schedule(t, "app", zones[k.started%len(zones)]), fmt.Sprint("10.244.1.", k.started)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		work, _ := time.ParseDuration(r.FormValue("work"))
		time.Sleep(work)
		fmt.Fprint(w, pod.Name)
	})}
	listener := must(net.Listen("tcp", fmt.Sprint(ip, ":", pod.Spec.Containers[0].Ports[0].ContainerPort)))
	go func() { _ = server.Serve(listener) }()
	k.t.Cleanup(func() { server.Close() })
	k.running[pod.Name] = server
	k.kubectl("patch", "pod", pod.Name, "--subresource=status", "-p", fmt.Sprintf(
		`{"status": {"phase": "Running", "podIP": %q, "podIPs": [{"ip": %[1]q}, {"ip": "fd00:244::%d"}], "conditions": [{"type": "Ready", "status": "True"}]}}`, ip, k.started))
	return pod.Name
}

// stopPod deletes a pod. It cuts off all of its connections when the grace has passed, which is
// counted from before the API server is asked.
func (k *kubelet) stopPod(name string) {
	stopped := make(chan struct{})
	server := k.running[name]
	delete(k.running, name)
	request := must(http.NewRequest(http.MethodDelete, "https://"+apiAddress+":6443/api/v1/namespaces/dway/pods/"+name, nil))
	time.AfterFunc(grace, func() {
		server.Close()
		close(stopped)
	})
	response := must(k.adminClient().Do(request))
	defer response.Body.Close()
	<-stopped
	k.kubectl("delete", "pod", name, "--grace-period=0", "--force", "--wait=false")
}

// startProxy runs a pod of the proxies' Deployment with its own command, files, environment and token.
func (k *kubelet) startProxy(t *testing.T, zone string, edit func(caddyfile string) string) (*process, corev1.Pod) {
	pod := k.schedule(t, "proxy", zone)
	container, root := pod.Spec.Containers[0], t.TempDir()
	for name, text := range map[string]string{
		"token":     k.kubectl("create", "token", pod.Spec.ServiceAccountName, "--bound-object-kind=Pod", "--bound-object-name="+pod.Name),
		"namespace": pod.Namespace, "ca.crt": string(must(os.ReadFile(k.path("apiserver.crt")))),
	} {
		check(os.WriteFile(filepath.Join(accountDir, name), []byte(text), 0o600))
	}
	command := slices.Clone(container.Command)
	for _, mount := range container.VolumeMounts {
		volume := pod.Spec.Volumes[slices.IndexFunc(pod.Spec.Volumes, func(v corev1.Volume) bool { return v.Name == mount.Name })]
		if volume.ConfigMap == nil {
			continue
		}
		for name, text := range get[corev1.ConfigMap](k.cluster, "configmap", volume.ConfigMap.Name).Data {
			check(os.WriteFile(filepath.Join(root, name), []byte(edit(text)), 0o600))
			command[slices.Index(command, filepath.Join(mount.MountPath, name))] = filepath.Join(root, name)
		}
	}
	environment := []string{"KUBERNETES_SERVICE_HOST=" + apiAddress, "KUBERNETES_SERVICE_PORT=6443"}
	for _, variable := range container.Env {
		label := strings.TrimSuffix(strings.TrimPrefix(variable.ValueFrom.FieldRef.FieldPath, "metadata.labels['"), "']")
		environment = append(environment, variable.Name+"="+pod.Labels[label])
	}
	proxy := k.run(t, environment, os.Getenv(caddyVariable), command[1:]...)
	eventually(t, func() error {
		select {
		case <-proxy.exited:
			t.Fatal("the proxy has exited")
		default:
		}
		_, err := probe(container, container.StartupProbe)
		return err
	})
	return proxy, pod
}

func probe(container corev1.Container, p *corev1.Probe) (string, error) {
	port := container.Ports[slices.IndexFunc(container.Ports, func(port corev1.ContainerPort) bool { return port.Name == p.HTTPGet.Port.StrVal })]
	return fetch(http.DefaultClient, fmt.Sprintf("http://%s:%d%s", proxyAddress, port.ContainerPort, p.HTTPGet.Path))
}
