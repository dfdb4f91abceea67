//go:build cluster && linux

package e2e

import (
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	discoveryv1 "k8s.io/api/discovery/v1"

	"github.com/dwaylb/dway/kubernetes"
	"github.com/dwaylb/dway/middleware"
)

var keepAlive = &http.Transport{MaxIdleConnsPerHost: 100}

func withoutRetries(caddyfile string) string {
	return regexp.MustCompile(`(?m)^\s*(lb_retries|retry_budget) .*$`).ReplaceAllString(caddyfile, "")
}

// The parts share a cluster, which takes a while to start.
func TestInACluster(t *testing.T) {
	c := startCluster(t)
	c.kubectl("apply", "--validate=strict", "-k", "../../examples/kubernetes")
	k := newKubelet(c)
	for range 6 {
		k.startPod(t)
	}
	eventually(t, func() error {
		if ready := c.kubectl("get", "endpointslices", "-l", discoveryv1.LabelServiceName+"=app", "-o", "jsonpath={..ready}"); strings.Count(ready, "true") != 6 {
			return fmt.Errorf("the endpoints' readiness is %q", ready)
		}
		return nil
	})
	t.Run("the manifests work as they are", k.testManifests)
	t.Run("each permission is needed", k.testPermissions)
	t.Run("pods are replaced and the API server is killed", k.testChanges)
}

func (k *kubelet) testManifests(t *testing.T) {
	_, pod := k.startProxy(t, "north", func(caddyfile string) string { return caddyfile })
	container, first := pod.Spec.Containers[0], pool()
	if len(first.Upstreams) != 6 || first.Zone == nil || first.Zone.Name != "north" {
		t.Fatalf("before the first request the pool is %+v", first)
	}
	zoneOf := map[string]string{}
	for _, upstream := range first.Upstreams {
		zoneOf[upstream.Pod] = upstream.Zone
		if node := get[corev1.Pod](k.cluster, "pod", upstream.Pod).Spec.NodeName; upstream.Zone != node || upstream.Warmth != 1 {
			t.Errorf("a pod on the node %s is %+v", node, upstream)
		}
	}
	home := 0
	for range 100 {
		if zoneOf[must(fetch(http.DefaultClient, "http://"+proxyAddress+":8080"))] == "north" {
			home++
		}
	}
	must(probe(container, container.ReadinessProbe))
	must(probe(container, container.LivenessProbe))
	must(fetch(http.DefaultClient, "http://"+proxyAddress+":9180/status"))
	metrics := must(fetch(http.DefaultClient, fmt.Sprintf("http://%s:%s%s", proxyAddress, pod.Annotations["prometheus.io/port"], pod.Annotations["prometheus.io/path"])))
	if home < 90 || !strings.Contains(metrics, fmt.Sprintf(`dway_pool_zone_total{pool="app",result="left",zone="north"} %d`, 100-home)) {
		t.Errorf("%d of 100 requests have stayed in their zone, and the metrics are:\n%s", home, metrics)
	}
}

func (k *kubelet) testPermissions(t *testing.T) {
	watch := func(account string, config kubernetes.Config) error {
		config.Kubeconfig = k.writeKubeconfig(account, k.kubectl("create", "token", account))
		source, err := kubernetes.Watch(t.Context(), config)
		if err == nil {
			source.Close()
		}
		return err
	}
	wantError := func(want string) func(error) error {
		return func(err error) error {
			if err == nil || !strings.Contains(err.Error(), want) {
				return fmt.Errorf("got %v, want an error with %q", err, want) //nolint:errorlint // it may be nil
			}
			return nil
		}
	}
	check(watch("proxy", kubernetes.Config{Service: "app", Port: "80"}))
	check(wantError("Service dway/api does not exist")(watch("proxy", kubernetes.Config{Service: "api"})))
	check(wantError("no TCP port web: want one of http (80)")(watch("proxy", kubernetes.Config{Service: "app", Port: "web"})))
	check(wantError("endpointslices.discovery.k8s.io in the namespace default")(watch("proxy", kubernetes.Config{Service: "kubernetes", Namespace: "default"})))

	for verbs, want := range map[string]string{"watch": "permission to list", "list": "permission to watch", "list,watch": "permission to get services"} {
		account := strings.ReplaceAll(verbs, ",", "-")
		k.kubectl("create", "serviceaccount", account)
		k.kubectl("create", "role", account, "--resource=endpointslices", "--verb="+verbs)
		k.kubectl("create", "rolebinding", account, "--role="+account, "--serviceaccount=dway:"+account)
		eventually(t, func() error { return wantError(want)(watch(account, kubernetes.Config{Service: "app", Port: "80"})) })
	}
}

func (k *kubelet) testChanges(t *testing.T) {
	proxy, _ := k.startProxy(t, "east", withoutRetries)
	source := must(kubernetes.Watch(t.Context(), kubernetes.Config{Service: "app", Kubeconfig: k.writeKubeconfig("proxy", k.kubectl("create", "token", "proxy"))}))
	defer source.Close()
	embedded := must(middleware.NewTransport(middleware.TransportConfig{Source: source}))
	defer embedded.Close()

	// The slices' controller adds a slice of IPv6 addresses for each of IPv4.
	k.kubectl("patch", "service", "app", "-p", `{"spec": {"ipFamilyPolicy": "RequireDualStack"}}`)
	eventually(t, func() error {
		if types := k.kubectl("get", "endpointslices", "-l", discoveryv1.LabelServiceName+"=app", "-o", "jsonpath={..addressType}"); strings.Count(types, "IPv6") < 2 {
			return fmt.Errorf("the slices' types are %q", types)
		}
		return nil
	})
	replaceAll := func() {
		for _, name := range slices.Sorted(maps.Keys(k.running)) {
			k.stopPod(name)
			k.startPod(t)
		}
		k.awaitPods(t)
	}
	underLoad(t, embedded, func() {
		underLoad(t, keepAlive, func() {
			replaceAll()
			k.testOutage(t, proxy)
			replaceAll()
		})
	})
}

func (k *kubelet) testOutage(t *testing.T, proxy *process) {
	says := func(up bool, logged string) func() error {
		return func() error {
			gauge := fmt.Sprintf(`dway_discovery_up{pool="app"} %d`, map[bool]int{true: 1}[up])
			discovery, metrics := pool().Discovery, must(fetch(http.DefaultClient, "http://"+proxyAddress+":9180/metrics"))
			if discovery.Up != up || (discovery.Error == "") != up || !strings.Contains(metrics, gauge) || !strings.Contains(proxy.log(), logged) {
				return fmt.Errorf("want %q in the log and %s in the metrics; the admin API has %+v", logged, gauge, discovery)
			}
			return nil
		}
	}
	k.apiServer.kill()
	killed := time.Now()
	eventually(t, says(false, "keeping its last pods"))
	t.Logf("the outage was shown after %v: %s", time.Since(killed).Round(time.Millisecond), pool().Discovery.Error)
	k.awaitPods(t)

	k.startAPIServer()
	back := time.Now()
	eventually(t, says(true, "following the Service again"))
	t.Logf("the watch was back %v after the API server, which was away for %v", time.Since(back).Round(time.Millisecond), back.Sub(killed).Round(time.Millisecond))
	k.restartControllers(t)
}
