package grpcbalancer_test

import (
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/dwaylb/dway/internal/rig/manual"
)

// A new client has its policy parse the config, and connects to nothing until it gets a call.
func TestEveryServiceConfigInTheManualLoads(t *testing.T) {
	for _, block := range manual.Blocks(t, manual.GRPC) {
		client, err := grpc.NewClient("passthrough:///unused.invalid:1",
			grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithDefaultServiceConfig(block.Text))
		if err != nil {
			t.Errorf("%v: %v", block, err)
			continue
		}
		client.Close()
	}
}
