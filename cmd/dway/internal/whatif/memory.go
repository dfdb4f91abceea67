package whatif

import (
	"fmt"
	"math"
	"runtime/debug"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/replay"
)

// The bytes that a run holds, measured as live heap, with room for the garbage
// that building balancers leaves.
const (
	bytesPerServer   = 2500 // with its timeline
	bytesPerBalancer = 8000
	bytesPerPair     = 1200    // for dway, which measures about 900
	bytesPerFinder   = 6000    // for each pair, under an automatic limit
	bytesPerClass    = 450_000 // for its histogram of latencies
	bytesPerEntry    = 150     // of a server's cache, once that is full
	bytesPerCount    = 4       // for least_conn

	// usableMemory leaves the rest to the system and to the collector.
	usableMemory = 0.8
	// assumedMemory is for a system that does not say.
	assumedMemory = 8 << 30
)

// budget is what all runs together may hold.
type budget struct {
	bytes int64
	// setBy names the tightest limit, such as the machine's memory.
	setBy string
}

var memoryBudget = sync.OnceValue(func() budget {
	total, err := memlimit.FromSystem()
	if err != nil {
		total = assumedMemory
	}
	setBy := "this machine"
	if limit, err := memlimit.FromCgroup(); err == nil && limit < total {
		total, setBy = limit, "this container"
	}
	if room, limited := roomUnderUlimit(); limited && room < total {
		total, setBy = room, "this process, under its ulimit,"
	}
	b := budget{int64(usableMemory * float64(total)), setBy}
	// By default the collector lets the heap grow to twice what is live.
	if debug.SetMemoryLimit(-1) == math.MaxInt64 {
		debug.SetMemoryLimit(b.bytes)
	}
	return b
})

// admit refuses a run that would not fit even alone.
func (b budget) admit(c replay.Config) error {
	if need := int64(len(c.Servers)) * int64(c.Cache.Size) * bytesPerEntry; need > b.bytes {
		return fmt.Errorf("the caches of %s need up to %.1f GB of memory, and %s can spare %.1f; lower --cache",
			Count(len(c.Servers), "server"), float64(need)/1e9, b.setBy, float64(b.bytes)/1e9)
	}
	if need := memoryOf(c); need > b.bytes {
		return fmt.Errorf("%s and %s need about %.1f GB of memory, and %s can spare %.1f; use fewer of either",
			Count(len(c.Servers), "server"), Count(max(c.Balancers, 1), "balancer"), float64(need)/1e9, b.setBy, float64(b.bytes)/1e9)
	}
	return nil
}

func memoryOf(c replay.Config) int64 {
	servers, balancers := int64(len(c.Servers)), int64(max(c.Balancers, 1))
	bytes := servers*(bytesPerServer+int64(c.Cache.Size)*bytesPerEntry) + int64(c.Traffic.Classes+len(c.Traffic.Routes)+len(c.Traffic.Tenants)+1)*bytesPerClass
	switch c.Policy {
	case replay.Random, replay.RoundRobin, replay.Hash:
		return bytes
	case replay.LeastConn:
		return bytes + servers*balancers*bytesPerCount
	default:
		if option.FindsLimit(c.Options) {
			bytes += balancers * servers * bytesPerFinder
		}
		return bytes + balancers*(bytesPerBalancer+servers*bytesPerPair)
	}
}
