// Package internal has no code. It describes how the packages below it make up a balancer.
// Package balancer keeps the exported API: it checks and translates what it is given, and passes it
// on to dispatch. Only the paper's model goes around it: that has no leases, and calls packages picker,
// priority and staleness directly.
//
// # One pick, step by step
//
// docs/how-it-works.md has a pick with its figures. This is the part that each package plays in it.
//
//  1. Package pool worked out the plan when the members last changed. It has the tiers, and each
//     server's limit and scale, which is the mean weight divided by its own.
//  2. Package dispatch loads the plan and draws one random number, from which every chance in the
//     pick follows.
//  3. Package choose looks at the servers in a random order, until enough could take the request. It
//     reads our count from package server. It gets other proxies' load from package peers, which has
//     taken our own requests out of each report.
//  4. Package dispatch takes a slot at the server of least cost, and returns a lease. If another
//     request has taken the last slot first, it chooses again.
//  5. The lease ends, and package learn passes its outcome and its times to health, latency and limit.
//     Then dispatch frees the slot, and package wait offers it to any waiter that may use that server.
//
// If every server has an obstacle, choose accepts the mildest and looks again.
//
// In a pool without options, a sound server's cost is just our count there. choose.Quick then skips
// the search if the lowest count is at such a server, and a property test holds it to the search's
// answers.
//
// # A pick takes no lock
//
// Each change of the members or the options publishes an immutable plan, which points to the servers'
// live counters. A pick loads the plan, reads counters, and adds to one. A single word holds both a
// server's requests in flight and all its picks so far, so metrics are read from it at collection. The
// parts that learn never wait: an observation that meets another at the same moment is dropped.
//
// # The queue
//
// The queue has a lock, which is taken only while someone waits, or to count each flow's slots under
// Fair and Reserve. Waiters that can use the same slots stand in one line: those of one site, with the
// same servers tried, and with the same server for their key if they have one. A freed slot is offered
// first to the lines that are likely to want it, and only then to the others. So its cost depends on
// the number of lines, and not on how many wait.
//
// Some slots are freed by no event, as when a server passes its health check, or when a key's server
// stalls so that its waiters may go elsewhere. For those, every line is asked every 10 ms. If that
// takes over a millisecond, as it can with hundreds of servers, the pauses grow to keep it to a tenth
// of the time, up to 100 ms.
//
// # Adding a cost
//
//  1. Write a package here with a record for each server, which takes the time as an argument and
//     which picks can read without a lock. Put the record in server.Server.
//  2. Teach it in learn.End.
//  3. Read it in choose's Search.look, and use it in Search.cost. If it should keep requests away
//     altogether, make it an Obstacle instead. Either way, Quick must not take a server that it concerns.
//  4. Show it in Candidate and in ServerStatus, and give it a state and a sentence in
//     internal/observe/diagnosis.
//  5. Compare the new build with the old, as bench/README.md describes. A rule earns its place only if
//     some scenario is over 3% worse without it, or a promise breaks. Name that situation in its comment.
package internal
