package replay

import (
	"time"

	"github.com/dwaylb/dway/balancer"
)

// job is a request on its way. Jobs are reused, so a steady run allocates none.
type job struct {
	Request
	balancer int
	server   *server
	lease    balancer.Lease
	// expire takes it out of its balancer's queue.
	expire   func() bool
	deadline time.Duration
	started  bool
	// orphaned says that its balancer has given up on it, while a worker goes on.
	orphaned bool
	links    [2]struct{ previous, next *job }
}

// A job can be in one line of each kind at once.
const (
	forWorker = iota
	forDeadline
)

// line is a queue of jobs that any of them can leave.
type line struct{ first, last *job }

func (l *line) push(kind int, j *job) {
	j.links[kind].previous, j.links[kind].next = l.last, nil
	if l.last == nil {
		l.first = j
	} else {
		l.last.links[kind].next = j
	}
	l.last = j
}

func (l *line) remove(kind int, j *job) {
	previous, next := j.links[kind].previous, j.links[kind].next
	if previous == nil {
		l.first = next
	} else {
		previous.links[kind].next = next
	}
	if next == nil {
		l.last = previous
	} else {
		next.links[kind].previous = previous
	}
}

// deadline returns the earliest deadline in a line whose jobs all have one timeout.
func (l *line) deadline() time.Duration {
	if l.first == nil {
		return never
	}
	return l.first.deadline
}

// completions is a binary heap of the jobs in service, by when they finish. It is
// the hottest code of a run, where container/heap would allocate for each push.
type completions []completion

type completion struct {
	at  time.Duration
	job *job
}

func (h completions) next() time.Duration {
	if len(h) == 0 {
		return never
	}
	return h[0].at
}

func (h *completions) push(c completion) {
	*h = append(*h, c)
	h.rise(len(*h)-1, c)
}

func (h completions) rise(hole int, c completion) {
	for ; hole > 0 && h[(hole-1)/2].at > c.at; hole = (hole - 1) / 2 {
		h[hole] = h[(hole-1)/2]
	}
	h[hole] = c
}

// pop sinks the hole to the bottom before it places the last entry, which spares
// a hard-to-predict branch at each level.
func (h *completions) pop() *job {
	heap, last := *h, len(*h)-1
	first, hole := heap[0].job, 0
	for child := 1; child < last; child = 2*hole + 1 {
		child += int(uint64(heap[child+1].at-heap[child].at) >> 63)
		heap[hole], hole = heap[child], child
	}
	heap.rise(hole, heap[last])
	*h = heap[:last]
	return first
}
