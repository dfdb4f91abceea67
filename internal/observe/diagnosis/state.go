package diagnosis

// State is one word for how a server or a pool is doing.
type State string

// These are the states of a server, in the order in which they are listed.
const (
	Draining    State = "draining"
	Drained     State = "drained"
	Terminating State = "terminating"
	Unready     State = "unready"
	Unused      State = "unused"
	Down        State = "down"
	Hung        State = "hung"
	Paused      State = "paused"
	Failing     State = "failing"
	Penalised   State = "penalised"
	Slow        State = "slow"
	Stalled     State = "stalled"
	Warming     State = "warming"
	HotKey      State = "hot_key"
	Full        State = "full"
	Backup      State = "backup"
	Up          State = "up"
)

// These are the states of a pool, likewise.
const (
	Outage      State = "outage"
	Overloaded  State = "overloaded"
	Errors      State = "errors"
	OnBackups   State = "on_backups"
	Spilling    State = "spilling"
	Degraded    State = "degraded"
	NoDiscovery State = "no_discovery"
	NoStore     State = "no_store"
	OK          State = "ok"
)

// rests reports whether the server gets no requests by someone's wish.
func (s State) rests() bool {
	return s == Draining || s == Drained || s == Terminating || s == Unready || s == Unused
}

// Broken reports whether a request to the server would most likely fail.
func (s State) Broken() bool { return s == Down || s == Hung || s == Paused || s == Failing }

// avoided reports whether the server gets less because something is wrong with it.
func (s State) avoided() bool { return s.Broken() || s == Penalised || s == Slow }
