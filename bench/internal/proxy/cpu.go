package proxy

import (
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// CPU returns the processor time that the proxy's processes have used.
func (p *Process) CPU() (total time.Duration) {
	if len(p.pids) < p.size {
		p.pids = group(p.command.Process.Pid)
	}
	for _, pid := range p.pids {
		// This is the id from clock_getcpuclockid(3). Unlike /proc's 10 ms ticks, it can time a short round.
		var used unix.Timespec
		if unix.ClockGettime(int32(^pid<<3|2), &used) == nil {
			total += time.Duration(used.Nano())
		}
	}
	return total
}

func group(leader int) (pids []int) {
	all, _ := procfs.AllProcs()
	for _, process := range all {
		if id, err := unix.Getpgid(process.PID); err == nil && id == leader {
			pids = append(pids, process.PID)
		}
	}
	return pids
}
