package kubernetes_test

import (
	"context"
	"log"
	"net/http"
	"os"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/kubernetes"
	"github.com/dwaylb/dway/middleware"
)

func ExampleWatch() {
	pods, err := kubernetes.Watch(context.Background(), kubernetes.Config{Service: "app", Port: "http"})
	if err != nil {
		log.Print(err)
		return
	}
	defer pods.Close()
	pool, err := middleware.NewTransport(middleware.TransportConfig{Source: pods, Balancer: balancer.Config{Zone: os.Getenv("ZONE")}})
	if err != nil {
		log.Print(err)
		return
	}
	defer pool.Close()
	if res, err := (&http.Client{Transport: pool}).Get("http://app/"); err == nil {
		res.Body.Close()
	}
}
