package results

// Metric is a figure's name in the raw file.
type Metric string

// The metrics.
const (
	Mean     Metric = "mean_ms"
	P50      Metric = "p50_ms"
	P99      Metric = "p99_ms"
	Requests Metric = "requests"
	Failed   Metric = "failed_percent"

	// These are for class 0, during the burst unless they say otherwise.
	UrgentMean      Metric = "class0_mean_ms"
	UrgentP99       Metric = "class0_p99_ms"
	UrgentP99Before Metric = "class0_p99_before_ms"
	UrgentLost      Metric = "class0_lost"    // in the whole run
	UrgentRefused   Metric = "class0_refused" // with a 503, in the measured time

	// These are for the quickest route and the slowest.
	QuickMean Metric = "quick_route_mean_ms"
	QuickP99  Metric = "quick_route_p99_ms"
	SlowMean  Metric = "slow_route_mean_ms"
	// These are for all tenants but the loud one. QuietDelay is what it adds to their p99.
	QuietP99       Metric = "quiet_p99_ms"
	QuietP99Before Metric = "quiet_p99_before_ms"
	QuietDelay     Metric = "quiet_p99_rise_ms"
	QuietLost      Metric = "quiet_lost" // in the whole run
	// LastClassShare is the least urgent class's part of the work in the good answers.
	LastClassShare Metric = "last_class_percent"

	// Recovery is +Inf in tables, and absent from the file, if the share did not come back.
	Recovery Metric = "recovery_s"
	// Predicted is the mean that replay gives for the same arrivals.
	Predicted Metric = "replay_mean_ms"
	// These are the range that dway advise prints beside it. Missed is its error, or 0 within that range.
	PredictedLow  Metric = "replay_low_ms"
	PredictedHigh Metric = "replay_high_ms"
	Missed        Metric = "replay_miss_percent"

	// GoodRate counts the answers that came before their clients left. Goodput is
	// the work in those answers, over what the backends could have done in the time.
	GoodRate Metric = "good_answers_per_s"
	Goodput  Metric = "goodput_percent"
	// PeakDepth is the most requests that any backend held at once, in the whole run.
	PeakDepth Metric = "backend_peak_depth"
	// HitRate is the share of the answers whose key was in the backend's cache.
	HitRate Metric = "cache_hit_percent"

	Rate     Metric = "requests_per_s"
	ProxyCPU Metric = "proxy_cpu_us_per_request"

	// TestbedCPU is for the driver and the backends, averaged over all that ran at the time.
	TestbedCPU  Metric = "testbed_cpu_us_per_request"
	MachineBusy Metric = "machine_busy_percent"
	LateMean    Metric = "driver_late_mean_ms"
	LateP99     Metric = "driver_late_p99_ms"
	// OwnBusy is the share of all cores that the runs of a heat used together.
	OwnBusy Metric = "own_busy_percent"
	// These are the time that a run's proxies and store were ready to run but had no
	// processor: for each request, and as a share of the run for the one that waited most.
	WaitEach  Metric = "proxy_wait_ms_per_request"
	WaitShare Metric = "proxy_wait_percent"
)

var labels = map[Metric]string{
	Mean: "mean, ms", P50: "p50, ms", P99: "p99, ms", Requests: "requests", Failed: "failed, %",
	UrgentMean: "class 0 mean, ms", UrgentP99: "class 0 p99, ms", UrgentP99Before: "class 0 p99 before, ms", UrgentLost: "class 0 lost",
	UrgentRefused: "class 0 refused",
	Recovery:      "share back after, s", Predicted: "replay's mean, ms", Rate: "requests a second", ProxyCPU: "proxy CPU, µs a request",
	TestbedCPU: "testbed CPU, µs a request", MachineBusy: "machine busy, %", LateMean: "driver late, mean ms", LateP99: "driver late, p99 ms",
	GoodRate: "good answers a second", Goodput: "goodput, % of capacity", PeakDepth: "most at one backend", HitRate: "cache hits, %",
	QuickMean: "quick route's mean, ms", QuickP99: "quick route's p99, ms", SlowMean: "slow route's mean, ms", LastClassShare: "last class's share, %",
	QuietP99: "quiet tenants' p99, ms", QuietP99Before: "their p99 before, ms", QuietDelay: "rise of their p99, ms", QuietLost: "quiet requests lost",
	PredictedLow: "its range from, ms", PredictedHigh: "to, ms", Missed: "error if out of range, %",
	OwnBusy: "used by the runs, %", WaitEach: "wait for CPU, ms a request", WaitShare: "wait for CPU, % of the time",
}

// better reports whether one figure beats another. For most metrics, less is better.
func (m Metric) better(a, b float64) bool {
	if m == Rate || m == GoodRate || m == Goodput || m == HitRate || m == LastClassShare {
		return a > b
	}
	return a < b
}

// Label names the metric and its unit for a reader.
func (m Metric) Label() string { return labels[m] }
