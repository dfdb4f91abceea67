package kubernetes

import (
	"context"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	discoveryv1 "k8s.io/api/discovery/v1"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/kubernetes/internal/fakeapi"
)

var webPort = corev1.ServicePort{Name: "http", Port: 80, TargetPort: intstr.FromInt32(8080)}

func start(t *testing.T, config Config) *Source {
	t.Helper()
	source, err := Watch(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(source.Close)
	return source
}

// await returns once the source has the endpoints, and an error with the given text or else none.
func await(t *testing.T, source *Source, endpoints, trouble string) balancer.Listing {
	t.Helper()
	for deadline := time.After(30 * time.Second); ; {
		listing := source.Listing()
		if describe(listing.Endpoints) == endpoints && (listing.Err == nil) == (trouble == "") && (trouble == "" || strings.Contains(listing.Err.Error(), trouble)) {
			return listing
		}
		select {
		case <-listing.Changed:
		case <-deadline:
			t.Fatalf("got %q and the error %v, want %q and %q", describe(listing.Endpoints), listing.Err, endpoints, trouble)
		}
	}
}

func TestASourceFollowsItsServiceThroughAnOutage(t *testing.T) {
	for name, status := range map[string]int{"broken connections": fakeapi.Hangup, "errors": http.StatusServiceUnavailable} {
		t.Run(name, func(t *testing.T) {
			api, log := fakeapi.Start(t, webPort), new(strings.Builder)
			api.Put(fakeapi.Slice("one", 8080, "10.0.0.1"))
			source := start(t, Config{Service: "app", Kubeconfig: api.Kubeconfig, Logger: slog.New(slog.NewTextHandler(log, nil))})
			if got := describe(source.Listing().Endpoints); got != "10.0.0.1 10.0.0.1:8080" {
				t.Fatalf("as Watch returns there is %q", got)
			}
			api.Put(fakeapi.Slice("two", 8080, "10.0.0.2"))
			api.Delete("one")
			await(t, source, "10.0.0.2 10.0.0.2:8080", "")

			api.Fail(status, "list", "watch")
			if listing := await(t, source, "10.0.0.2 10.0.0.2:8080", "Service shop/app"); listing.Since.IsZero() {
				t.Error("the outage has no start")
			}
			api.Put(fakeapi.Slice("two", 8080, "10.0.0.3"))
			api.Fail(0, "list", "watch")
			await(t, source, "10.0.0.3 10.0.0.3:8080", "")
			source.Close()
			if lines := strings.Split(log.String(), "\n"); len(lines) != 3 || !strings.Contains(lines[0], "keeping its last pods") || !strings.Contains(lines[1], "again") {
				t.Errorf("the log is:\n%s", log)
			}
		})
	}
}

func withMetrics(slice discoveryv1.EndpointSlice) discoveryv1.EndpointSlice {
	slice.Ports = append(slice.Ports, discoveryv1.EndpointPort{Name: new("metrics"), Port: new(int32(9100))},
		discoveryv1.EndpointPort{Name: new("dns"), Port: new(int32(53)), Protocol: new(corev1.ProtocolUDP)})
	return slice
}

func TestAPortIsFoundByItsNameOrEitherNumber(t *testing.T) {
	api := fakeapi.Start(t, webPort)
	api.Put(withMetrics(fakeapi.Slice("old", 8080, "10.0.0.1")))
	api.Put(withMetrics(fakeapi.Slice("new", 9090, "10.0.0.2")))
	for _, port := range []string{"http", "80", "8080"} {
		await(t, start(t, Config{Service: "app", Port: port, Kubeconfig: api.Kubeconfig}), "10.0.0.1 10.0.0.1:8080, 10.0.0.2 10.0.0.2:9090", "")
	}
	api.Fail(http.StatusForbidden, "get")
	await(t, start(t, Config{Service: "app", Port: "9100", Kubeconfig: api.Kubeconfig}), "10.0.0.1 10.0.0.1:9100, 10.0.0.2 10.0.0.2:9100", "")
}

func TestANumberIsLookedUpAgainWhenThePortsChange(t *testing.T) {
	api := fakeapi.Start(t, webPort)
	api.Put(fakeapi.Slice("one", 8080, "10.0.0.1"))
	source := start(t, Config{Service: "app", Port: "80", Kubeconfig: api.Kubeconfig})
	api.SetPorts(corev1.ServicePort{Name: "http", Port: 81}, corev1.ServicePort{Name: "metrics", Port: 80})
	api.Put(withMetrics(fakeapi.Slice("one", 8080, "10.0.0.1")))
	await(t, source, "10.0.0.1 10.0.0.1:9100", "")

	api.Fail(fakeapi.Hangup, "get")
	api.Put(withMetrics(fakeapi.Slice("one", 8081, "10.0.0.2")))
	await(t, source, "10.0.0.2 10.0.0.2:9100", "")
}

func TestTheOnlyPortStaysTheOneWhenOthersAreAdded(t *testing.T) {
	api, unnamed := fakeapi.Start(t), fakeapi.Slice("one", 8080, "10.0.0.1")
	unnamed.Ports[0].Name = nil
	api.Put(unnamed)
	source := start(t, Config{Service: "app", Kubeconfig: api.Kubeconfig})
	api.Put(withMetrics(fakeapi.Slice("one", 8080, "10.0.0.2")))
	await(t, source, "10.0.0.2 10.0.0.2:8080", "")
}

func TestAServiceWithNoPodsIsNoError(t *testing.T) {
	api := fakeapi.Start(t, webPort)
	var sources []*Source
	for _, port := range []string{"", "http", "80", "8080"} {
		sources = append(sources, start(t, Config{Service: "app", Port: port, Kubeconfig: api.Kubeconfig}))
	}
	if _, err := Watch(t.Context(), Config{Service: "app", Port: "web", Kubeconfig: api.Kubeconfig}); err == nil {
		t.Error("a port that the Service lacks was accepted")
	}
	api.Put(fakeapi.Slice("one", 8080, "10.0.0.1"))
	for _, source := range sources {
		await(t, source, "10.0.0.1 10.0.0.1:8080", "")
	}
}

func TestWhatIsMissingIsNamed(t *testing.T) {
	empty := filepath.Join(t.TempDir(), "empty")
	if err := os.WriteFile(empty, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		config Config
		status int
		verb   string
		want   string
	}{
		{config: Config{Service: "App"}, want: `name is "App"`},
		{config: Config{Service: "app", Namespace: "a/b"}, want: `namespace is "a/b"`},
		{config: Config{Service: "app", Port: "0"}, want: `port is "0"`},
		{config: Config{Service: "app", Kubeconfig: empty + "-not"}, want: "empty-not"},
		{config: Config{Service: "app", Kubeconfig: empty}, want: "no cluster is set up in " + empty},
		{config: Config{Service: "api"}, want: "Service shop/api does not exist"},
		{config: Config{Service: "app", Namespace: "other"}, want: "Service other/app does not exist"},
		{config: Config{Service: "api"}, status: 403, verb: "get", want: "Service shop/api has no EndpointSlices"},
		{config: Config{Service: "app"}, want: "several ports, so name one: want one of http (80), metrics (9100)"},
		{config: Config{Service: "app", Port: "web"}, want: "no TCP port web: want one of http (80), metrics (9100)"},
		{config: Config{Service: "app", Port: "dns"}, want: "no TCP port dns"},
		{config: Config{Service: "app", Port: "80"}, status: 403, verb: "get", want: "the permission to get services is missing"},
		{config: Config{Service: "app", Port: "http"}, status: 403, verb: "list", want: "permission to list endpointslices.discovery.k8s.io in the namespace shop"},
		{config: Config{Service: "app", Port: "http"}, status: 403, verb: "watch", want: "permission to watch endpointslices.discovery.k8s.io in the namespace shop"},
		{config: Config{Service: "app", Port: "http"}, status: 401, verb: "list", want: "does not accept the credentials"},
	} {
		api := fakeapi.Start(t, webPort)
		api.Put(withMetrics(fakeapi.Slice("one", 8080, "10.0.0.1")))
		if api.Fail(test.status, test.verb); test.config.Kubeconfig == "" {
			test.config.Kubeconfig = api.Kubeconfig
		}
		if _, err := Watch(t.Context(), test.config); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%+v: got %v, want an error with %q", test, err, test.want)
		}
	}
}

func TestAnOptionalServiceIsFollowedOnceItCanBe(t *testing.T) {
	api := fakeapi.Start(t, webPort)
	api.Put(fakeapi.Slice("one", 8080, "10.0.0.1"))
	api.Fail(fakeapi.Hangup, "list")
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	config := Config{Service: "app", Kubeconfig: api.Kubeconfig, Logger: slog.New(slog.DiscardHandler)}
	if _, err := Watch(impatient, config); err == nil || !strings.Contains(err.Error(), "API server") {
		t.Errorf("without Optional, got %v", err)
	}
	config.Optional = true
	source, err := Watch(impatient, config)
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	await(t, source, "", "API server")
	api.Fail(0, "list")
	await(t, source, "10.0.0.1 10.0.0.1:8080", "")
}
