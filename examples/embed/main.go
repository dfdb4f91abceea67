// Command embed runs both ends of dway on loopback: gated servers and a balancing client.
package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
)

func main() {
	hello := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "hello") })
	var addresses []string
	for range 3 { // NewHandler and NewTransport fail only on invalid options
		gate, _ := middleware.NewHandler(hello, middleware.HandlerConfig{Workers: 4})
		addresses = append(addresses, httptest.NewServer(gate).Listener.Addr().String())
	}
	pool, _ := middleware.NewTransport(middleware.TransportConfig{Servers: balancer.Servers(addresses...), KeepReports: true})
	for range 6 {
		res, err := (&http.Client{Transport: pool}).Get("http://hello/")
		if err != nil {
			panic(err)
		}
		fmt.Println(res.Request.URL.Host, res.Status, res.Header.Get("Endpoint-Load-Metrics"))
		res.Body.Close()
	}
}
