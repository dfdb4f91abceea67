package logformat

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// cells holds the values of a row or a JSON line, by role.
type cells [roleCount]string

// tabular reads records from named columns, whatever the syntax that names them.
type tabular struct {
	*Layout
	columns
	tokenMarks [2]stamp.Mark
	envoy      bool
	nginx      bool // the upstream's column is $upstream_addr
}

func (t *tabular) fill(c *cells, r *Record) error {
	if t.isOtherEntry(c) {
		return ErrNotAccess
	}
	r.timeText, r.durationText = t.timeText(c), c[roleDuration]
	r.Path, r.Class, r.Priority = requestPath(c[rolePath]), c[roleClass], c[rolePriority]
	r.Method, r.Tenant = cmp.Or(c[roleMethod], requestMethod(c[rolePath])), c[roleTenant]
	r.Upstream, r.Key, r.Blocks = c[roleUpstream], c[roleKey], c[roleBlocks]
	if r.Upstream == "" && t.has(roleServer) {
		r.Upstream = c[roleServer]
	}
	status := plainStatus(c[roleStatus])
	switch r.Fate = fateOf(status, cmp.Or(c[roleMethod], c[rolePath])); {
	case t.has(roleUpstream) && absent(c[roleUpstream]), neverConnected(status, c[roleFlags]), t.has(roleCache) && t.profile.isHit(c[roleCache]),
		t.profile.name == "cloudflare" && edgeAnswered(c):
		r.Fate = Unserved
	case t.profile.traefik && status == traefikUpgrade:
		r.Fate = Upgraded
	case t.envoy && t.has(roleProtocol) && absent(c[roleProtocol]): // a TCP connection
		r.Fate = Upgraded
	}
	if t.nginx {
		r.dropGroupName(status)
	}
	if absent(r.timeText) {
		return ErrNoTime
	}
	if t.Nested {
		r.Kin = Kin{Scope: c[roleService] + c[roleThread], ID: c[roleID], Parent: c[roleParent], Label: c[roleLabel]}
	}
	if t.has(roleSpare) && absent(r.durationText) && !absent(c[roleSpare]) {
		var err error
		if r.Duration, err = t.duration(c[roleSpare], t.units[roleSpare]); err != nil {
			return ErrBadDuration
		}
		r.Timed = true
	}
	if wait, ok := stamp.Point.Parse(c[roleWait]); ok {
		r.Wait, _ = wait.In(time.Millisecond)
	}
	if t.has(roleEnd) && !absent(c[roleEnd]) {
		start, startErr := t.hints.Clock.Parse(r.timeText)
		end, err := t.hints.Clock.Parse(c[roleEnd])
		if startErr == nil && err != nil {
			return timeError(c[roleEnd], err)
		}
		r.Timed, r.Duration, r.Rounded = true, time.Duration(end.Nanos-start.Nanos), start.Grain > 0 && end.Grain > 0
	}
	r.Counted = t.has(roleInput) || t.has(roleOutput)
	for i, count := range []*float64{&r.Input, &r.Output} {
		text := c[roleInput+role(i)]
		if n, ok := t.tokenMarks[i].Parse(text); ok {
			*count = n.Float()
		} else if !absent(text) && !r.Timed && absent(r.durationText) {
			return ErrBadTokens
		} else if t.has(roleInput + role(i)) {
			r.Counted = false
		}
	}
	return nil
}

// isOtherEntry reports whether the profile knows a row to be no request.
func (t *tabular) isOtherEntry(c *cells) bool {
	// k6 declares each metric in an entry that has neither a time nor a value.
	return t.profile.isRequest != nil && (!t.profile.isRequest(c[roleKind]) || c[roleTime] == "" && c[roleDuration] == "")
}

// lacksRequest reports whether a line has none of the fields that describe this file's requests.
func (t *tabular) lacksRequest(c *cells) bool {
	return slices.ContainsFunc(requestRoles, t.has) && !slices.ContainsFunc(requestRoles, func(r role) bool { return c[r] != "" })
}

func (t *tabular) timeText(c *cells) string {
	if t.has(roleDate) && c[roleTime] != "" {
		return c[roleDate] + " " + c[roleTime]
	}
	return c[roleTime]
}

// tune settles the units and marks of the columns, from a sample of their values.
func (t *tabular) tune(sample []cells, value peek, delimiter rune) error {
	if sample = slices.DeleteFunc(sample, func(c cells) bool { return t.isOtherEntry(&c) }); len(sample) == 0 {
		return unknownError("has no requests: it is in the " + cmp.Or(t.profile.name, t.Name) + " format, but all its entries are of other kinds")
	}
	column := func(r role) (values []string) {
		for i := range sample {
			if !absent(sample[i][r]) {
				values = append(values, sample[i][r])
			}
		}
		return values
	}
	p := t.profile
	t.described = slices.ContainsFunc(requestRoles, t.has)
	t.Nested = t.has(roleLabel) || t.has(roleID) && t.has(roleParent)
	t.unit = cmp.Or(t.unit, t.units[roleDuration])
	if p.ifDecimal && (t.unit != 0 || !t.has(roleDuration) || !p.fitsDecimals(t.name(roleDuration), column(roleDuration))) {
		p = profile{}
	}
	t.Name, t.Exact, t.envoy, t.unit = cmp.Or(p.name, t.Name), p.exact, p.name == "envoy-json", cmp.Or(t.unit, p.durationUnit)
	t.nginx = t.has(roleUpstream) && normalize(t.name(roleUpstream)) == "upstreamaddr"
	t.atEnd = p.atEnd && !t.start || t.index[roleTime] == t.index[roleEnd]
	if t.atEnd || t.has(roleDuration) || t.hints.Duration == noColumn {
		t.index[roleEnd] = -1
	}
	if servers := column(roleServer); len(servers) > 0 && looksLikeDuration("time", servers[0]) {
		t.index[roleServer] = -1 // as in latency.upstream
	}
	clock, times := &t.hints.Clock, column(roleTime)
	if len(times) == 0 {
		return fmt.Errorf("has no requests: the column %.40q holds no times", t.name(roleTime))
	}
	var err error
	if clock.Mark, err = t.learnMark(times, delimiter); err != nil {
		return err
	}
	if t.mark, err = t.learnMark(column(roleDuration), delimiter); err != nil {
		return err
	}
	for i := range t.tokenMarks {
		counts := column(roleInput + role(i))
		if len(counts) == 0 {
			t.index[roleInput+role(i)] = -1
		}
		mark, doubt := stamp.LearnMark(counts)
		t.tokenMarks[i] = mark != (doubt != "") // counts are whole, so 1.234 is over a thousand
	}
	if p.exact && slices.ContainsFunc(times, func(s string) bool { n, _ := clock.Mark.Parse(s); return n.Fraction > 0 }) {
		p.timeUnit, t.Exact = 0, false // other traces borrow Mooncake's names, and count in seconds
	}
	if slices.ContainsFunc(times, func(s string) bool { _, err := clock.Parse(s); return errors.Is(err, stamp.ErrUnit) }) {
		clock.Unit = cmp.Or(t.units[roleTime], p.timeUnit) // a Unix time tells its own unit
	}
	if _, err := clock.Parse(times[0]); err == nil {
		t.index[roleDate] = -1 // the time is whole without it
	}
	times = times[:0]
	for i := range sample {
		if text := t.timeText(&sample[i]); !absent(text) {
			times = append(times, text)
		}
	}
	timed := len(column(roleDuration))
	t.describe(p, timed > 0)
	// An end less a start is too coarse if both are in whole seconds.
	if first, _ := clock.Parse(times[0]); 2*timed < len(sample) && (!t.has(roleEnd) || first.Grain > 0) {
		t.suggestDurations(t.unusedDurations(value))
	}
	if services := slices.Compact(slices.Sorted(slices.Values(column(roleService)))); len(services) > 1 {
		t.warnf("The spans belong to several services, which have different servers: %s. Filter the file to one of them first.", list(services))
	}
	return clock.Learn(times)
}

// unknownError is the error for a format that is known, with no request in the
// lines so far. It counts as [ErrUnknown], since more lines may yet show one.
type unknownError string

func (e unknownError) Error() string { return string(e) }

func (unknownError) Is(target error) bool { return target == ErrUnknown }

// learnMark finds a column's decimal mark. Where it could set off thousands instead,
// the delimiter decides: spreadsheets use semicolons where the comma is decimal.
func (t *tabular) learnMark(values []string, delimiter rune) (stamp.Mark, error) {
	if t.hints.DecimalMark != "" {
		return t.hints.DecimalMark == "comma", nil
	}
	mark, doubt := stamp.LearnMark(values)
	if doubt != "" && (mark == stamp.Comma) != (delimiter == ';') {
		return mark, fmt.Errorf("the number %.40q could have decimals or thousands; say which mark is decimal with --decimal-mark point or comma", doubt)
	}
	return mark, nil
}

func (t *tabular) describe(p profile, timed bool) {
	text := fmt.Sprintf("Times come from %.40q", t.name(roleTime))
	if unit := t.hints.Clock.Unit; unit != 0 {
		text += " in " + stamp.UnitName(unit)
	}
	for _, use := range []struct {
		role role
		what string
	}{{roleEnd, "ends"}, {roleInput, "input tokens"}, {roleOutput, "output tokens"}, {roleClass, "classes"}, {roleDuration, "durations"}} {
		if t.has(use.role) {
			text += fmt.Sprintf(", %s from %.40q", use.what, t.name(use.role))
		}
	}
	if t.has(roleDuration) && t.unit != 0 {
		text += " in " + stamp.UnitName(t.unit)
	}
	if t.has(roleSpare) {
		text += fmt.Sprintf(", or from %.40q where that is missing", t.name(roleSpare))
	}
	t.notef("%s.", text)
	if !timed && t.has(roleInput) != t.has(roleOutput) {
		t.warnf("Only one kind of token is counted, so service times are too short. Name the other's column with --input-tokens-column or --output-tokens-column.")
	}
	if timed && !t.start && !t.atEnd && (p.name == "" && !p.atStart || p.unsure) && t.hints.Stamped == "" {
		t.warnf("%.40q is taken as the start of each request. If it is the end, as in many logs, use --stamped end.", t.name(roleTime))
	}
}
