//go:build cluster && linux

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/dwaylb/dway/internal/observe/poolview"
)

const proxyAddress = "10.244.2.1"

func fetch(client *http.Client, url string) (string, error) {
	res, err := client.Get(url)
	if err != nil {
		return "", err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err == nil && res.StatusCode != http.StatusOK {
		err = fmt.Errorf("GET %s: %s", url, res.Status)
	}
	return string(body), err
}

func pool() poolview.Pool {
	var list poolview.List
	check(json.Unmarshal([]byte(must(fetch(http.DefaultClient, "http://localhost:2019/dway/pools"))), &list))
	return list.Pools[0]
}

// awaitPods returns once the proxy has just the pods that are running.
func (k *kubelet) awaitPods(t *testing.T) {
	t.Helper()
	eventually(t, func() error {
		upstreams := pool().Upstreams
		if len(upstreams) != len(k.running) || slices.ContainsFunc(upstreams, func(u poolview.Upstream) bool { return k.running[u.Pod] == nil || u.Unready }) {
			return fmt.Errorf("the proxy has %+v, and %d pods are running", upstreams, len(k.running))
		}
		return nil
	})
}

// underLoad keeps requests going while something happens, and fails the test if any fails. They are
// POSTs, which net/http does not repeat by itself.
func underLoad(t *testing.T, transport http.RoundTripper, happen func()) {
	var (
		mu      sync.Mutex
		clients sync.WaitGroup
		total   int
	)
	answered, done := map[string]int{}, make(chan struct{})
	for _, work := range slices.Repeat([]string{"5ms", "20ms", "50ms", "200ms"}, 4) {
		clients.Go(func() {
			for {
				select {
				case <-done:
					return
				default:
				}
				res, err := (&http.Client{Transport: transport}).Post("http://"+proxyAddress+":8080/?work="+work, "", nil)
				if err != nil {
					t.Errorf("a request has failed: %v", err)
					return
				}
				pod, err := io.ReadAll(res.Body)
				if res.Body.Close(); err != nil || res.StatusCode != http.StatusOK {
					t.Errorf("a request has failed: %s, %v", res.Status, err)
					return
				}
				mu.Lock()
				answered[string(pod)], total = answered[string(pod)]+1, total+1
				mu.Unlock()
			}
		})
	}
	defer func() {
		close(done)
		clients.Wait()
		t.Logf("%d pods have answered %d requests", len(answered), total)
	}()
	happen()
}
