package trace

// OpenWithRun is Open with a chosen number of requests to sort in memory.
var OpenWithRun = open
