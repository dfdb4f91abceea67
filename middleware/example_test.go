package middleware_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
)

func ExampleHandler() {
	app := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "hello") })
	handler, err := middleware.NewHandler(app, middleware.HandlerConfig{Workers: 8, Classes: 2})
	if err != nil {
		log.Fatal(err)
	}
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
	fmt.Println(response.Header().Get("Endpoint-Load-Metrics"))
	// Output: TEXT named_metrics.depth=0, named_metrics.depth_0=0, named_metrics.depth_1=0
}

func ExampleTransport() {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, r.Host, r.URL, r.Header.Get("Priority"))
	}))
	defer server.Close()
	transport, err := middleware.NewTransport(middleware.TransportConfig{
		Servers:  balancer.Servers(server.Listener.Addr().String()),
		Balancer: balancer.Config{Classes: 3, MaxInFlight: 8},
	})
	if err != nil {
		panic(err)
	}
	defer transport.Close()

	background := middleware.WithClass(context.Background(), 2)
	req, _ := http.NewRequestWithContext(background, http.MethodGet, "http://search/reindex", nil)
	res, err := (&http.Client{Transport: transport}).Do(req)
	if err != nil {
		panic(err)
	}
	defer res.Body.Close()
	_, _ = io.Copy(os.Stdout, res.Body)
	// Output: search /reindex u=6
}
