// Package fakeapi is as much of an API server as one Service needs, for the tests that run without
// Kubernetes. Those in e2e check the same against a real one.
package fakeapi

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"

	corev1 "k8s.io/api/core/v1"
	discoveryv1 "k8s.io/api/discovery/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// history is how many events a watch can fall behind before it has to list again.
const history = 64

// Server has the Service app in the namespace shop. It is safe for concurrent use.
type Server struct {
	// Kubeconfig is a file that leads to it, with shop as its namespace.
	Kubeconfig string
	http       *httptest.Server

	mu      sync.Mutex
	service *corev1.Service
	slices  map[string]discoveryv1.EndpointSlice
	events  []event
	version int
	changed chan struct{}
	faults  map[string]int // by verb
	lists   int
	watches int
}

type event struct {
	Type   string                    `json:"type"`
	Object discoveryv1.EndpointSlice `json:"object"`
}

// Hangup stands in place of a status, and closes the connection without an answer.
const Hangup = -1

// Start runs a server until the test ends. Its Service has the given ports.
func Start(t testing.TB, ports ...corev1.ServicePort) *Server {
	s := &Server{slices: map[string]discoveryv1.EndpointSlice{}, version: 1, changed: make(chan struct{}), faults: map[string]int{}}
	s.service = &corev1.Service{TypeMeta: metav1.TypeMeta{Kind: "Service", APIVersion: "v1"}, Spec: corev1.ServiceSpec{Ports: ports}}
	s.http, s.Kubeconfig = httptest.NewServer(s), filepath.Join(t.TempDir(), "kubeconfig")
	t.Cleanup(func() {
		s.Fail(Hangup, "list", "watch")
		s.http.Close()
	})
	config := fmt.Sprintf(`{current-context: c, contexts: [{name: c, context: {cluster: c, namespace: shop}}], clusters: [{name: c, cluster: {server: %q}}]}`, s.http.URL)
	if err := os.WriteFile(s.Kubeconfig, []byte("---\n"+config), 0o600); err != nil {
		t.Fatal(err)
	}
	return s
}

// Slice returns one with a port named http, and a ready pod at each address, which is also its name.
func Slice(name string, port int32, addresses ...string) discoveryv1.EndpointSlice {
	slice := discoveryv1.EndpointSlice{
		ObjectMeta: metav1.ObjectMeta{Name: name, Namespace: "shop"}, AddressType: discoveryv1.AddressTypeIPv4,
		Ports: []discoveryv1.EndpointPort{{Name: new("http"), Port: &port}},
	}
	for _, address := range addresses {
		if ip, _ := netip.ParseAddr(address); ip.Is6() {
			slice.AddressType = discoveryv1.AddressTypeIPv6
		}
		slice.Endpoints = append(slice.Endpoints, discoveryv1.Endpoint{Addresses: []string{address}, TargetRef: &corev1.ObjectReference{Kind: "Pod", Name: address}})
	}
	return slice
}

// SetPorts replaces the Service's ports.
func (s *Server) SetPorts(ports ...corev1.ServicePort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.service.Spec.Ports = ports
}

// Put adds or replaces a slice.
func (s *Server) Put(slice discoveryv1.EndpointSlice) {
	s.mu.Lock()
	defer s.mu.Unlock()
	kind := "ADDED"
	if _, known := s.slices[slice.Name]; known {
		kind = "MODIFIED"
	}
	s.slices[slice.Name] = s.record(kind, slice)
}

// Delete removes a slice.
func (s *Server) Delete(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.record("DELETED", s.slices[name])
	delete(s.slices, name)
}

func (s *Server) record(kind string, slice discoveryv1.EndpointSlice) discoveryv1.EndpointSlice {
	s.version++
	slice = *slice.DeepCopy()
	slice.Kind, slice.APIVersion, slice.ResourceVersion = "EndpointSlice", "discovery.k8s.io/v1", strconv.Itoa(s.version)
	s.events = append(s.events[max(len(s.events)-history, 0):], event{kind, slice})
	s.wake()
	return slice
}

func (s *Server) wake() {
	close(s.changed)
	s.changed = make(chan struct{})
}

// Fail answers some of the verbs list, watch and get with a status. 0 ends that.
func (s *Server) Fail(status int, verbs ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, verb := range verbs {
		s.faults[verb] = status
	}
	s.wake()
}

// Counts returns how many lists there have been, and how many watches are open.
func (s *Server) Counts() (lists, watches int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lists, s.watches
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	verb, ours := "get", r.URL.Path == "/api/v1/namespaces/shop/services/app"
	if filepath.Base(r.URL.Path) == "endpointslices" {
		verb = map[bool]string{false: "list", true: "watch"}[r.FormValue("watch") == "true"]
		ours = r.URL.Path == "/apis/discovery.k8s.io/v1/namespaces/shop/endpointslices" && r.FormValue("labelSelector") == "kubernetes.io/service-name=app"
	}
	// A client that has gone needs no answer, so errors in writing are dropped.
	switch status, out := s.faults[verb], json.NewEncoder(w); {
	case status == Hangup:
		panic(http.ErrAbortHandler)
	case status != 0:
		w.WriteHeader(status)
	case verb == "get" && !ours:
		w.WriteHeader(http.StatusNotFound)
	case verb == "get":
		_ = out.Encode(s.service)
	case verb == "list":
		list := discoveryv1.EndpointSliceList{TypeMeta: metav1.TypeMeta{Kind: "EndpointSliceList", APIVersion: "discovery.k8s.io/v1"}}
		if list.ResourceVersion, s.lists = strconv.Itoa(s.version), s.lists+1; ours {
			list.Items = slices.Collect(maps.Values(s.slices))
		}
		_ = out.Encode(list)
	default:
		s.watch(w, r, ours)
	}
}

// watch is called with the lock held, and lets go of it while it waits.
func (s *Server) watch(w http.ResponseWriter, r *http.Request, ours bool) {
	s.watches++
	defer func() { s.watches-- }()
	seen, _ := strconv.Atoi(r.FormValue("resourceVersion"))
	for s.faults["watch"] == 0 && r.Context().Err() == nil {
		if s.version-seen > len(s.events) {
			fmt.Fprintln(w, `{"type": "ERROR", "object": {"kind": "Status", "apiVersion": "v1", "status": "Failure", "reason": "Expired", "code": 410}}`)
			return
		}
		news, changed := s.events[len(s.events)-(s.version-seen):], s.changed
		seen = s.version
		s.mu.Unlock()
		for i := 0; ours && i < len(news); i++ {
			_ = json.NewEncoder(w).Encode(news[i])
		}
		_ = http.NewResponseController(w).Flush()
		select {
		case <-changed:
		case <-r.Context().Done():
		}
		s.mu.Lock()
	}
}
