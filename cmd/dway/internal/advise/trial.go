package advise

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/replay"
)

const tail = 0.99

// trial is one policy on several seeds.
type trial struct {
	policy  replay.Policy
	options balancer.Config
	// timeline keeps the first run whole, to be drawn.
	timeline bool
	first    whatif.Outcome

	// These are in seconds, for each seed. strictP99 counts a lost request as never answered.
	mean, p50, p99, strictP99 series
	classP99                  []series
	// flowP99 is the geometric mean of the flows' p99.
	flowP99 series
	flows   []flowTrial

	requests, lost, shed int64
	longestQueue         int
	slowest              time.Duration
	overloaded           error
	// crossed is the share of attempts that went to another zone, on the worst seed.
	crossed float64
	// fragile says that the options did worse than the defaults on a slower network.
	fragile bool
	// repeat is the same trial on fresh seeds, if it was needed, and lucky says that the gain was gone there.
	repeat *trial
	lucky  bool
}

type series = whatif.Series

// runTrials runs each trial on so many of the scenario's seeds.
func (q Question) runTrials(ctx context.Context, firstSeed, seeds int, trials ...*trial) error {
	var configs []replay.Config
	for _, t := range trials {
		for i := range seeds {
			seed := q.seed(firstSeed + i)
			config := q.Scenario.Config(seed)
			if t.policy == replay.Dway {
				config = q.config(seed, t.options)
			}
			config.Policy, config.Timeline = t.policy, t.timeline && i == 0
			configs = append(configs, config)
		}
	}
	outcomes, err := whatif.Compare(ctx, configs, nil)
	if err != nil {
		return err
	}
	for i, outcome := range outcomes {
		trials[i/seeds].add(q.Scenario, outcome)
	}
	return nil
}

func (t *trial) add(s *whatif.Scenario, o whatif.Outcome) {
	if o.Overloaded != nil {
		t.overloaded = cmp.Or(t.overloaded, fmt.Errorf("under %s, %w", t.policy, o.Overloaded))
		return
	}
	if o.Config.Timeline {
		t.first = o
	}
	l := o.Latency
	t.mean = append(t.mean, l.Mean().Seconds())
	t.p50 = append(t.p50, l.Quantile(0.5).Seconds())
	t.p99 = append(t.p99, l.Quantile(tail).Seconds())
	strict := math.Inf(1)
	if rank := tail * float64(o.Requests) / float64(l.Count()); rank <= 1 {
		strict = l.Quantile(rank).Seconds()
	}
	t.strictP99 = append(t.strictP99, strict)
	if t.classP99 == nil {
		t.classP99 = make([]series, len(o.Classes))
	}
	for class, stats := range o.Classes {
		t.classP99[class] = append(t.classP99[class], stats.Latency.Quantile(tail).Seconds())
	}
	t.requests, t.lost, t.shed = t.requests+o.Requests, t.lost+o.Lost(), t.shed+o.Shed
	t.crossed = max(t.crossed, o.CrossedShare())
	t.longestQueue, t.slowest = max(t.longestQueue, o.Queued.Max), max(t.slowest, l.Max())
	t.addFlows(s.Flows(&o.Result))
}

// goalClass is the most urgent class that was served on every seed, or -1 if there
// is none, or only one class. The search lowers its p99, or else that of all requests.
func (t *trial) goalClass() int {
	for class, p99 := range t.classP99 {
		if len(t.classP99) > 1 && p99.Positive() {
			return class
		}
	}
	return -1
}

func (t *trial) p99Of(class int) series {
	if class < 0 {
		return t.p99
	}
	return t.classP99[class]
}

func (t *trial) lostShare() float64 { return float64(t.lost) / float64(max(t.requests, 1)) }

// withFittedQueue returns the options with a queue of twice what the trial needed,
// where that is more than the default.
func (t *trial) withFittedQueue() balancer.Config {
	options := t.options
	options.QueueLength, options.QueueTimeout = 0, 0
	length, wait := 2*t.longestQueue, 2*t.slowest
	if hasQueue(options) && (length > balancer.DefaultQueueLength || wait > balancer.DefaultQueueTimeout) {
		const lengthStep, waitStep = balancer.DefaultQueueLength, balancer.DefaultQueueTimeout
		options.QueueLength, options.QueueTimeout = (length/lengthStep+1)*lengthStep, wait.Truncate(waitStep)+waitStep
	}
	return options
}
