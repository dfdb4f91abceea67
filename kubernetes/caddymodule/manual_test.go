package caddymodule

import (
	"testing"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/manual"
	"github.com/dwaylb/dway/kubernetes/internal/fakeapi"
)

// The simulated cluster has one Service, which is app in the namespace shop, with a port named http.
func TestEveryConfigInTheManualLoads(t *testing.T) {
	api := fakeapi.Start(t)
	api.Put(fakeapi.Slice("one", 8080, "127.0.0.1"))
	for _, block := range manual.Blocks(t, manual.Kubernetes) {
		if err := caddyharness.Validate(t, block.Language, block.Text, api.Kubeconfig); err != nil {
			t.Errorf("%v: %v", block, err)
		}
	}
}
