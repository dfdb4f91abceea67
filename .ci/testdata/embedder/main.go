// Command embedder stands for a user's module: it balances over two gated servers,
// and prints the answers on one line.
package main

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
)

func main() {
	transport, err := middleware.NewTransport(middleware.TransportConfig{Servers: balancer.Servers(serve("a"), serve("b"))})
	check(err)
	client := http.Client{Transport: transport}
	for range 40 {
		response, err := client.Get("http://pool/")
		check(err)
		_, err = io.Copy(os.Stdout, response.Body)
		check(err)
		check(response.Body.Close())
	}
}

func serve(name string) (address string) {
	app := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, name) })
	gated, err := middleware.NewHandler(app, middleware.HandlerConfig{Workers: 2})
	check(err)
	return httptest.NewServer(gated).Listener.Addr().String()
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
