package exchange_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/live/orca"
)

func Example() {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Println("the server sees", r.Header.Get("Priority"))
		fmt.Fprint(w, "hello")
	}))
	defer server.Close()

	var pool exchange.Pool
	pool.Balancer, _ = balancer.New(balancer.Config{Classes: 3}, balancer.Servers(server.Listener.Addr().String()))
	reports, _ := orca.NewReader(nil, false)
	pool.Configure(exchange.Settings{Name: "api", Classes: 3, Reports: reports})

	incoming := httptest.NewRequest(http.MethodGet, "/", nil)
	attempt, _ := pool.Acquire(incoming, &incoming.Body, balancer.Request{Class: 2})
	req, _ := http.NewRequest(http.MethodGet, "http://"+attempt.Decision.Upstream, nil)
	res, err := attempt.RoundTrip(&exchange.Link{Transport: server.Client().Transport}, req)
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println("in flight:", pool.Balancer.Status().Servers[0].Load.InFlight)
	res.Body.Close()
	fmt.Println("in flight:", pool.Balancer.Status().Servers[0].Load.InFlight)
	// Output:
	// the server sees u=6
	// in flight: 1
	// in flight: 0
}
