package proxy

import (
	"log/slog"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/classify"
	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/internal/live/poll"
)

// Settings is a policy's options, once they have been found valid.
type Settings struct {
	// Options is all of them as JSON. Handlers that have the same options and the same
	// upstreams share a pool.
	Options []byte

	Name       string   // may be empty
	Weights    []int    // of the static upstreams; may be empty
	Affinity   string   // [AffinityPrompt], a text with placeholders, or empty
	FlowNames  []string // a text with placeholders for each level of flows that goes by name
	ShowNames  bool
	Backups    []string // as the config spells them
	Zones      []string // of the static upstreams; may be empty
	Zoned      bool     // The config gives the proxy a zone, even if its placeholder is empty.
	Balancer   balancer.Config
	Classifier *classify.Classifier
	Reports    *orca.Reader
	Poll       *poll.Config   // may be nil
	Store      exchange.Store // may be nil
	Logger     *slog.Logger
}
