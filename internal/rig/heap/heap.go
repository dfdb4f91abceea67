// Package heap lets tests measure the memory that something holds.
package heap

import "runtime"

// Live collects the garbage, and returns the bytes that remain. It still counts what
// sync.Pools hold, which only a second collection frees.
func Live() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}
