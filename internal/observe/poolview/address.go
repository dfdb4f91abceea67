package poolview

// Address is one server, in all the pools that have it.
type Address struct {
	Address string `json:"address"`
	// Draining says that it is so in all of them.
	Draining bool `json:"draining"`
	// Empty says that it is draining and holds no request, from any proxy of the pools' fleets,
	// and that no sticky requests are arriving.
	Empty bool `json:"empty"`
	// InFlight is the requests that it is known to hold.
	InFlight int `json:"in_flight"`
	// Summary says the same in words, or why the count is not sure.
	Summary string `json:"summary"`
	// Warning is about a change that has just been made.
	Warning string   `json:"warning,omitempty"`
	Pools   []Member `json:"pools"`
}

// Member is a server in one pool.
type Member struct {
	Pool string `json:"pool"`
	Upstream
}

// Changed is the answer to a change of one pool's server.
type Changed struct {
	Upstream
	Warning string `json:"warning,omitempty"`
}
