package diagnosis

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/option"
)

const (
	// A pool logs so many lines at once, and then one for each such pause. A change that has to wait
	// is logged later if it still holds, so the log may be late but is never left wrong.
	burstOfLines, linePause = 10, 6 * time.Second
	// keptChanges is how many a report has.
	keptChanges = 10

	// Trouble is logged once it has lasted for the first of these, and its end after the second.
	// Trouble that chance could explain, such as a growing backlog, takes as long as an end.
	troubleSettles, calmSettles = 3 * time.Second, 10 * time.Second
	// A slow server gets few requests, so time confirms nothing. It must stay slow until its further
	// answers, times its ratio of latency, come to this. Else chance had one of 200 equal servers
	// logged every few minutes.
	slowSettles = 15

	// A limit moves often, above all while it is probed. It is worth a line once it is this many
	// times higher or lower than in the last.
	notableLimit = 2
)

// Change is one line of the log.
type Change struct {
	Time time.Time `json:"time"`
	// Warning is false for the end of some trouble, and for what an operator has done.
	Warning bool   `json:"warning"`
	Message string `json:"message"`
	// Upstream is empty for a change of the whole pool.
	Upstream string `json:"upstream,omitempty"`
	State    State  `json:"state,omitempty"`
	Evidence string `json:"evidence"`

	figures []slog.Attr
}

func (c *Change) write(logger *slog.Logger, pool string) {
	level, fields := slog.LevelInfo, []slog.Attr{slog.String("pool", pool)}
	if c.Warning {
		level = slog.LevelWarn
	}
	if c.Upstream != "" {
		fields = append(fields, slog.String("upstream", c.Upstream))
	}
	if c.State != "" {
		fields = append(fields, slog.String("state", string(c.State)))
	}
	logger.LogAttrs(context.Background(), level, c.Message, slices.Concat(fields, c.figures, []slog.Attr{slog.String("evidence", c.Evidence)})...)
}

// poolLines has the states of a pool that are logged. A source and a store log their own faults.
var poolLines = [...]struct {
	state       State
	begin, ends string
}{
	{Outage, "the pool cannot serve requests", "the pool is no longer in an outage"},
	{Overloaded, "the pool is overloaded", "the pool is no longer overloaded"},
	{OnBackups, "requests have moved to backups", "requests have left the backups"},
	{Spilling, "requests are leaving the zone", "requests stay in the zone again"},
}

// toggle is something that is logged when it begins and when it ends.
type toggle struct {
	logged bool
	since  time.Time // when it began to differ from that, or zero
}

// due reports whether it has differed from the log for long enough.
func (t *toggle) due(holds bool, settles time.Duration, now time.Time) bool {
	if holds == t.logged {
		t.since = time.Time{}
		return false
	}
	if t.since.IsZero() {
		t.since = now
	}
	return now.Sub(t.since) >= settles
}

type loggedServer struct {
	avoided, drained toggle
	limit            int
	endedBeforeSlow  uint64
}

// changeLog knows what the log has said last of a pool and of each server.
type changeLog struct {
	pool    [len(poolLines)]toggle
	servers map[string]*loggedServer
	limiter *rate.Limiter
	latest  []Change // is replaced, and never changed
	pending bool     // some change is yet to be logged

	now   time.Time
	lines []Change
}

// says reports whether the log has left the pool in a state.
func (l *changeLog) says(state State) bool {
	for i, line := range poolLines {
		if line.state == state {
			return l.pool[i].logged
		}
	}
	return false
}

// review returns the lines that are due. The pool's own come first, so a flood of servers' cannot hold them up.
func (l *changeLog) review(findings []finding, upstreams []Upstream, config balancer.Config, now time.Time) []Change {
	if l.limiter == nil {
		l.limiter = rate.NewLimiter(rate.Every(linePause), burstOfLines)
	}
	l.now, l.lines, l.pending = now, nil, false
	for i, line := range poolLines {
		at := slices.IndexFunc(findings, func(f finding) bool { return f.state == line.state })
		settles := calmSettles
		if at >= 0 && findings[at].firm {
			settles = troubleSettles
		}
		if at >= 0 && l.flip(&l.pool[i], true, settles) {
			l.add(Change{Warning: true, Message: line.begin, State: line.state, Evidence: findings[at].sentence})
		} else if at < 0 && l.flip(&l.pool[i], false, settles) {
			l.add(Change{Message: line.ends, State: findings[0].state, Evidence: findings[0].sentence})
		}
	}
	present, findsLimit := make(map[string]*loggedServer, len(upstreams)), option.FindsLimit(config)
	for i := range upstreams {
		u := &upstreams[i]
		logged := l.servers[u.status.Address]
		if logged == nil {
			logged = new(loggedServer)
		}
		present[u.status.Address] = logged
		l.reviewServer(u, logged, findings[0].state == Outage)
		if findsLimit {
			l.reviewLimit(u.status, logged)
		}
	}
	l.servers = present
	return l.lines
}

func (l *changeLog) reviewServer(u *Upstream, logged *loggedServer, outage bool) {
	state := u.States[0]
	line := func(warning bool, message, evidence string) {
		l.add(Change{Warning: warning, Message: message, Upstream: u.status.Address, State: state, Evidence: evidence})
	}
	switch draining := u.status.Draining; {
	case !l.flip(&logged.drained, draining, 0):
	case draining:
		line(false, "an upstream has been drained", capital(u.cause(state))+".")
	case state != Up:
		line(false, "an upstream has been restored", capital(u.cause(state))+".")
	default:
		line(false, "an upstream has been restored", "It takes requests again.")
	}
	if outage || state.rests() { // There is no choice to make.
		logged.avoided.since = time.Time{}
		logged.avoided.logged = logged.avoided.logged && !state.rests()
		return
	}
	if state != Slow {
		logged.endedBeforeSlow = u.past.ended
	}
	confirmed := u.LatencyRatio >= slowFrom && u.LatencyRatio*(float64(u.past.ended-logged.endedBeforeSlow)-1) >= slowSettles
	settles, avoided := calmSettles, state.avoided() && (state != Slow || confirmed || logged.avoided.logged)
	if avoided && !u.past.declines { // Impatient clients pick on one server by chance now and then.
		settles = troubleSettles
	}
	switch {
	case !l.flip(&logged.avoided, avoided, settles):
	case avoided:
		line(true, "avoiding an upstream", capital(u.cause(state))+".")
	default:
		line(false, "no longer avoiding an upstream", u.Summary())
	}
}

// reviewLimit tells of automatic limits, since requests may wait or be refused because of one.
func (l *changeLog) reviewLimit(s *balancer.ServerStatus, logged *loggedServer) {
	was := logged.limit
	if s.Limit == was || max(s.Limit, was) < notableLimit*min(s.Limit, was) || !l.allow() {
		return
	}
	change := Change{
		Message: "an upstream's automatic limit has risen", Upstream: s.Address, figures: []slog.Attr{slog.Int("limit", s.Limit), slog.Int("was", was)},
		Evidence: fmt.Sprintf("Its limit is %d, and was %d.", s.Limit, was),
	}
	switch {
	case s.Limit == 0:
		change.Message, change.Evidence = "an upstream has no automatic limit any more", fmt.Sprintf("Its limit was %d.", was)
	case was == 0 || s.Limit < was:
		change.Warning, change.Message = true, "an upstream slows under load, so its automatic limit has fallen"
		if was == 0 {
			change.Evidence = fmt.Sprintf("Its limit is %d, and it had none.", s.Limit)
		}
	}
	logged.limit = s.Limit
	l.add(change)
}

// flip reports whether a line about a toggle must be written now.
func (l *changeLog) flip(t *toggle, holds bool, settles time.Duration) bool {
	if t.due(holds, settles, l.now) && l.allow() {
		*t = toggle{logged: holds}
		return true
	}
	l.pending = l.pending || holds != t.logged
	return false
}

func (l *changeLog) allow() bool {
	allowed := l.limiter.AllowN(l.now, 1)
	l.pending = l.pending || !allowed
	return allowed
}

func (l *changeLog) add(change Change) {
	change.Time = l.now
	l.lines = append(l.lines, change)
	l.latest = append([]Change{change}, l.latest[:min(len(l.latest), keptChanges-1)]...)
}
