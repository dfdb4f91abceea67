package choose

import "github.com/dwaylb/dway/picker"

// Trace has a step for each time that a search has turned a server down or worked out its cost.
// Servers that could not have won, going by their counts alone, are not in it.
type Trace []Step

// Step is a server as it was found, with either its obstacle or its cost.
type Step struct {
	Candidate
	Obstacle Obstacle
	// Others is what reports or the host added to the depth.
	Others float64
	Cost   picker.Load
}
