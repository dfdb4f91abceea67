package replay

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// FaultKind is something that happens to a server.
type FaultKind string

// The kinds of fault.
const (
	// Fail answers each new request at once with an error, and gives no report.
	Fail FaultKind = "fail"
	// Hang takes requests but starts none, and answers no poll. It needs [Config.Timeout].
	Hang FaultKind = "hang"
	// Slow multiplies the time of each request that starts by [Fault.Factor].
	Slow FaultKind = "slow"
	// Join keeps the server out of the pool until [Fault.At].
	Join FaultKind = "join"
	// Leave takes the server out of the pool. It finishes the requests that it holds.
	Leave FaultKind = "leave"
	// Misreport makes the server's next report give a depth of a million.
	Misreport FaultKind = "misreport"
)

const misreportedDepth = 1e6

// Fault changes some servers for a time.
type Fault struct {
	Kind FaultKind
	// Servers are indexes into [Config.Servers].
	Servers []int
	At      time.Duration
	// Until, unless 0, is when the fault is undone.
	Until time.Duration
	// Factor is for [Slow].
	Factor float64
}

func (f Fault) validate(c *Config) error {
	switch {
	case !slices.Contains([]FaultKind{Fail, Hang, Slow, Join, Leave, Misreport}, f.Kind):
		return errors.New("want fail, hang, slow, join, leave or misreport")
	case len(f.Servers) == 0 || slices.Min(f.Servers) < 0 || slices.Max(f.Servers) >= len(c.Servers):
		return fmt.Errorf("want one or more of the %d servers", len(c.Servers))
	case f.Until != 0 && f.Until <= f.At:
		return fmt.Errorf("it ends at %v: want an end after its start", f.Until)
	case f.Kind == Misreport && f.Until != 0:
		return errors.New("it happens once: want no end")
	case f.Kind == Hang && c.Timeout == 0:
		return errors.New("its requests would wait for ever: want a timeout")
	case f.Kind != Slow && f.Factor != 0:
		return errors.New("only slow has a factor")
	case f.Kind == Slow:
		if err := validateRatio("its factor", f.Factor); err != nil {
			return err
		}
	}
	return cmp.Or(validateDuration("its start", f.At), validateDuration("its end", f.Until))
}

// change is the start (+1) or the end (-1) of a fault. Faults are counted in and
// out, so that those on one server may overlap.
type change struct {
	at    time.Duration
	fault *Fault
	step  int
}

func schedule(faults []Fault) (changes []change) {
	for i := range faults {
		fault := &faults[i]
		changes = append(changes, change{fault.At, fault, +1})
		if fault.Until != 0 {
			changes = append(changes, change{fault.Until, fault, -1})
		}
	}
	slices.SortStableFunc(changes, func(a, b change) int { return cmp.Compare(a.at, b.at) })
	return changes
}

// applyFault makes the next change.
func (e *engine) applyFault() error {
	c := e.changes[0]
	e.changes = e.changes[1:]
	for _, i := range c.fault.Servers {
		switch s := &e.servers[i]; c.fault.Kind {
		case Fail:
			s.failing += c.step
		case Hang:
			s.hanging += c.step
			e.startWaiting(s)
		case Slow:
			if c.step > 0 {
				s.stretch *= c.fault.Factor
			} else {
				s.stretch /= c.fault.Factor
			}
		case Join:
			s.joined += c.step
		case Leave:
			s.left += c.step
		case Misreport:
			s.misreports = true
		}
	}
	if c.fault.Kind == Join || c.fault.Kind == Leave {
		return e.policy.setMembers(e.members())
	}
	return nil
}

// members returns the servers that are in the pool now.
func (e *engine) members() (members []*server) {
	for i := range e.servers {
		if s := &e.servers[i]; s.left == 0 && (s.joined > 0 || !s.joinsLate) {
			members = append(members, s)
		}
	}
	return members
}
