package choose

const (
	// autoChoices is d unless it is configured. More stop paying: on 100 servers at load 0.95, the
	// mean depth is 3.3 at d = 2, 1.3 at 32, 1.25 at 48 and 1.2 at 100.
	autoChoices = 48
	// herdChoices replaces it where polled reports are taken as they are, under the raw view. All
	// proxies then see the same old depths, and with 48 they rush to the same servers: 16 proxies
	// that poll cached gauges had 2.4 times the mean latency.
	herdChoices = 4

	// surchargeRate keeps a canary to its weight. One request fills a light server more than a heavy
	// one, but by depth alone an idle light server would beat any busy one. So it is charged this
	// part of the difference. A server of weight 5 beside one of 95 then gets 3% to 8% at any load.
	surchargeRate = 2.0 / 3
	// canary is how many times lighter than the heaviest a server may be, and still be preferred for
	// its speed. A lighter one has its weight for another reason, such as a trial of a new release.
	canary = 2
	// scoreDepth is the depth that one unit of a latency score stands for beside reports. Where polls
	// are rare, scores are what parts the proxies: without them the mean was a quarter higher.
	scoreDepth = 1.5
	// slownessDoubt is taken off a slow server's cost where depths come from reports. All proxies
	// find the same servers slow, and if that settled every close call they would crowd the quick
	// ones. That cost 12% on unequal servers at load 0.95.
	slownessDoubt = 0.25

	// outAfter is the number of errors in a row, with one at each of its servers, that put a tier out.
	// Health cannot find a tier that has died, since no server in it does worse than its peers. If
	// requests cause errors at a rate of 1%, two servers do this 3 times in 100 million requests.
	outAfter = 4
	// moveAfter is the number of errors in a row that send a key to its next server. A key thus gets
	// away from a dead server even if it is the only key there, which is too little to blame it.
	moveAfter = 3
)

// A request leaves a server of its key's order only if that server's depth is over one of two bars.
// They rise with the load, because each cache miss adds to the load, and a fixed bar would then
// cause ever more of them.
const (
	// barSample is the number of other servers that set the bars.
	barSample = 8
	// The first bar is a multiple of their mean depth, which chance hardly moves. It spreads one hot
	// key sooner than the second would, which alone gave 1.7 times the mean latency.
	overMean = 1.5
	// The second follows their least depth. It brings in the idle servers when a few keys overload
	// the rest: with 5 keys on 8 servers, the mean latency was 8 times as high without it.
	overLeast, leastMargin = 2.5, 13
	// Each key multiplies both by a number of its own, from 1 up to mostLoyalty. The same few keys
	// then leave a busy server each time, and their next server keeps them cached. With one bar for
	// all keys, a pool that had lost 1 of its 8 servers served a sixth fewer requests.
	mostLoyalty = 2.5
	// keyMargin is added to both bars, so that a light load never costs a miss.
	keyMargin = 3
)
