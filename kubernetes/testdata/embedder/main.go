// Command embedder stands for a user's module. It plays an API server whose Service has two pods,
// balances over them, and prints the answers on one line. It then serves on until it is killed, so
// that a Caddy can use the file kubeconfig too.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/dwaylb/dway/kubernetes"
	"github.com/dwaylb/dway/middleware"
)

func main() {
	list := fmt.Sprintf(`{"apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSliceList", "items": [%s, %s]}`, startPod("a"), startPod("b"))
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if r.FormValue("watch") == "" {
			fmt.Fprint(w, list)
			return
		}
		check(http.NewResponseController(w).Flush())
		<-r.Context().Done()
	}))
	check(os.WriteFile("kubeconfig", fmt.Appendf(nil, `{"current-context": "c", "contexts": [{"name": "c", "context": {"cluster": "c"}}],
		"clusters": [{"name": "c", "cluster": {"server": %q}}]}`, api.URL), 0o600))

	pods, err := kubernetes.Watch(context.Background(), kubernetes.Config{Service: "app", Kubeconfig: "kubeconfig"})
	check(err)
	transport, err := middleware.NewTransport(middleware.TransportConfig{Source: pods})
	check(err)
	client := http.Client{Transport: transport}
	for range 40 {
		response, err := client.Get("http://app/")
		check(err)
		_, err = io.Copy(os.Stdout, response.Body)
		check(err)
		check(response.Body.Close())
	}
	fmt.Println()
	select {}
}

// startPod returns an EndpointSlice that has just that pod.
func startPod(name string) string {
	pod := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, name) }))
	host, port, err := net.SplitHostPort(pod.Listener.Addr().String())
	check(err)
	return fmt.Sprintf(`{"metadata": {"name": %q}, "ports": [{"port": %s}], "endpoints": [{"addresses": [%q]}]}`, name, port, host)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
