package replay_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/dwaylb/dway/replay"
)

// Sixteen balancers share 100 busy servers, which report their depth on responses.
func Example() {
	servers := make([]replay.Server, 100)
	traffic, err := replay.Synthetic{
		Requests: 50_000,
		Load:     0.95,
		Service:  replay.Distribution{Family: replay.Exponential, Mean: 20 * time.Millisecond},
	}.Traffic(replay.Capacity(servers))
	if err != nil {
		log.Fatal(err)
	}
	mean := func(policy replay.Policy) time.Duration {
		result, err := replay.Run(context.Background(), replay.Config{
			Traffic: traffic, Servers: servers, Balancers: 16,
			Policy: policy, Reports: replay.Reports{OnResponses: true},
		})
		if err != nil {
			log.Fatal(err)
		}
		return result.Latency.Mean()
	}
	fmt.Println("dway is faster:", mean(replay.Dway) < mean(replay.LeastConn))
	// Output: dway is faster: true
}
