package grpcbalancer_test

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"

	"github.com/dwaylb/dway/grpcbalancer"
	"github.com/dwaylb/dway/internal/rig/teststore"
)

func TestChannelsThatShareAStoreKeepOneLimit(t *testing.T) {
	store := teststore.Start(t, "")
	running := goleak.IgnoreCurrent()
	first := newRig(t, 1, false)
	second, config := *first, serviceConfig(`"name": "shared", "max_in_flight": 2, "share": "`+store.URL()+`"`)
	for _, r := range []*rig{first, &second} {
		r.open(config, interceptors...)
		r.call(t.Context(), 0)
	}
	first.target, second.target = "shared", "shared#2"
	streams := []grpc.ClientStream{first.stream(t.Context()), first.stream(t.Context())}
	eventually(t, "the second channel knows of the streams", func() bool { return second.status().Servers[0].PeersInFlight == 2 })
	for range 2 { // While the store is slow, one of these may have a slot all the same.
		go func() { _, _ = second.invoke(t.Context(), unary, time.Hour) }()
	}
	eventually(t, "a call waits", func() bool { return second.waiting() > 0 })
	for _, stream := range streams {
		if err := finish(stream); err != nil {
			t.Fatal(err)
		}
	}
	eventually(t, "the slots have passed to the second channel", func() bool { return second.inFlight() == 2 })
	first.channel.Close()
	second.channel.Close()
	first.servers[0].stop()
	goleak.VerifyNone(t, running)
}

func TestDepthsArePolledOnAnotherPort(t *testing.T) {
	page := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/metrics" && r.Header.Get("Authorization") == "key" {
			fmt.Fprintln(w, "open_streams 7")
		}
	}))
	defer page.Close()
	running := goleak.IgnoreCurrent()
	r := newRig(t, 1, false)
	r.servers[0].address = r.servers[0].listener.Addr().String()
	r.open(serviceConfig(fmt.Sprintf(`"view": "raw", "poll": {"path": "/metrics", "interval": "10ms", "metrics": ["open_streams"],
		"port": %d, "headers": {"Authorization": ["key"]}}`, page.Listener.Addr().(*net.TCPAddr).Port)))
	r.channel.Connect()
	eventually(t, "the depth is known", func() bool {
		servers := grpcbalancer.Status()[r.target].Servers
		return len(servers) == 1 && servers[0].Load.Depth == 7
	})
	r.channel.Close()
	r.servers[0].stop()
	goleak.VerifyNone(t, running)
}
