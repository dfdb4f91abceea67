package measure

import (
	"syscall"
	"time"

	"github.com/prometheus/procfs"
)

// usage is the processor time spent so far. What cannot be read is 0.
type usage struct {
	proxies, testbed time.Duration
	busy, idle       float64 // seconds, over all cores
}

func (r *rig) usage() (u usage) {
	for _, process := range r.proxies {
		u.proxies += process.CPU()
	}
	var self syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &self) == nil {
		u.testbed = time.Duration(self.Utime.Nano() + self.Stime.Nano())
	}
	if fs, err := procfs.NewDefaultFS(); err == nil {
		stat, _ := fs.Stat()
		t := stat.CPUTotal
		u.busy, u.idle = t.User+t.Nice+t.System+t.IRQ+t.SoftIRQ+t.Steal, t.Idle+t.Iowait
	}
	return u
}

func (u usage) percentBusySince(before usage) float64 {
	return percent(u.busy-before.busy, u.busy-before.busy+u.idle-before.idle)
}

func percent[N int | float64](part, whole N) float64 {
	if whole == 0 {
		return 0
	}
	return 100 * float64(part) / float64(whole)
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func microsecondsEach(d time.Duration, requests int) float64 {
	return float64(d.Microseconds()) / float64(max(requests, 1))
}
