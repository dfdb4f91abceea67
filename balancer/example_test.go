package balancer_test

import (
	"fmt"
	"log"

	"github.com/dwaylb/dway/balancer"
)

func Example() {
	pool, err := balancer.New(balancer.Config{}, balancer.Servers("a:80", "b:80"))
	if err != nil {
		log.Fatal(err)
	}
	first, _ := pool.Pick(balancer.Request{})
	defer first.End(balancer.Success)
	second, _ := pool.Pick(balancer.Request{})
	defer second.End(balancer.Success)
	fmt.Println(first.Address() != second.Address())
	// Output: true
}
