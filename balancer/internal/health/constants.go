package health

import "time"

const (
	// Shunned is the penalty above which a server is the last resort.
	Shunned = 0.5
	// watchedFor is the number of outcomes for each server that are counted after an error.
	// It is enough to close any inquiry into a server that fails 1% of its requests.
	watchedFor = 512
)

// Evidence is the logarithm of a likelihood ratio, so each unit makes chance e times less
// likely as the cause. At a threshold the server sits out 2 turns, and e times as many for
// each further unit. A healthy server then loses well under 1% of its turns to chance.
const (
	// streakThreshold is reached by 3 errors in a row while peers have 12 good answers.
	streakThreshold = 7.5
	// episodeThreshold is higher, because an episode is tested again at each error.
	episodeThreshold = 10
	// firstTurns is the longest hold that a streak can have on the evidence of steady peers alone.
	firstTurns = 16
	// sureTurns is a hold that chance brings about once in 100,000 streaks.
	sureTurns = 100
	// leastPenalty is the difference in error rates that is too small to act on. Any penalty would
	// take all of a server's requests while its peers are idle.
	leastPenalty = 0.01

	// A server that fails at once takes the requests by which busy peers would be compared with it.
	// So after 3 errors in a row, during which no peer has begun to fail, its depth counts 5 times
	// for 8 turns. An error that is confirmed needs no comparison, and has it shunned for as many.
	doubtAfter, doubtPenalty, doubtTurns = 3, 0.04, 8
	// After 4 with no error at any peer, it is shunned for a turn, and for twice as many after each
	// further one. One rule for both either outlasts a short hang, or shuns servers in an overload.
	aloneAfter = 4

	// wellBelow is the error rate up to which peers count as well.
	wellBelow = 0.05

	// An episode ends once the errors that its rate foretells have stayed away: 4 for a young one,
	// which chance does 2% of the time, and 8 for one that is well founded. With 6 for all, the
	// episodes that a crowded cache causes last too long.
	missingErrors, mostMissingErrors = 3, 8
	// An episode's counts are halved at these sizes, so that one which lasts for days still follows
	// a change, and never spans more than the ledger's counts can.
	mostOwn, mostPeers = 1 << 10, 1 << 16
)

const (
	// Where requests are few, a hold outlasts [streak.LongestWait]. It then lasts for 192 of the
	// pool's requests and 8 of the server's turns, so that probes are under 1% of the traffic. A
	// server that fails one request in n sits out n times as many turns, up to 80. Where requests
	// are fewer still, the hold ends after n times [streak.LongestQuietWait].
	leastRequests, leastTurns = 192, 8

	// longestPause is the most of a Retry-After that is honoured.
	longestPause = 5 * time.Minute

	// While the other servers are at their limits no turns pass, so a hold cannot end. Requests then
	// wait for those servers, as a dead one would otherwise fail all that overflows. They do so for this
	// long for each turn, and only briefly on a doubt, which one client's bad requests can raise.
	waitPerTurn, longestWaitOnDoubt = 25 * time.Millisecond, 200 * time.Millisecond
)
