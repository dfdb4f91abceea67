package promises

import (
	"cmp"
	"flag"
	"fmt"
	"reflect"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dwaylb/dway/balancer"
)

var (
	firstSeed = flag.Uint64("seed", 0, "the first seed")
	seeds     = flag.Uint64("seeds", 0, "the number of seeds; 0 means as many as take a few seconds")
)

// The race detector, which CI runs with -short, makes a seed some ten times slower.
const usualSeeds, shortSeeds = 1000, 300

// breach is a promise that a script has broken.
type breach struct{ promise, how string }

// tally counts the cases in which each promise could have been broken.
type tally []atomic.Int64

// play plays a script, and returns the first breach if there is one.
func play(s *script, variant variant, tested tally, journal *[]string) (_ []result, found *breach) {
	counts := make([]int64, len(promises))
	w := &world{script: s, variant: variant, journal: journal, checkPromises: func(p *proxy) {
		for i, promise := range promises {
			if promise.check == nil {
				continue
			}
			if err := promise.check(p, func() { counts[i]++ }); err != nil {
				panic(&breach{promise.words, p.name + ": " + err.Error()})
			}
		}
	}}
	defer func() {
		if cause := recover(); cause != nil {
			if found, _ = cause.(*breach); found == nil {
				found = &breach{nothingPanics, fmt.Sprintf("%v\n%s", cause, debug.Stack())}
			}
		}
		for i := range tested {
			tested[i].Add(counts[i])
		}
	}()
	w.play()
	return w.results, nil
}

// try plays a script in the plain world, and in each twin.
func try(s *script, tested tally, journal *[]string) *breach {
	results, found := play(s, plain, tested, journal)
	for i, promise := range promises {
		if found != nil || promise.twin == plain {
			continue
		}
		var others []result
		if others, found = play(s, promise.twin, nil, nil); found != nil {
			continue
		}
		// From the call that gives the bystander a request, it may change what it likes.
		if used := slices.IndexFunc(others, func(r result) bool { return r.address == bystander }); used >= 0 {
			others = others[:slices.IndexFunc(others, func(r result) bool { return r.call == others[used].call })]
		}
		for at, other := range others[:min(len(others), len(results))] {
			if other != results[at] {
				return &breach{promise.words, fmt.Sprintf("in call %d %v, but in call %d of the twin %v", results[at].call, results[at], other.call, other)}
			}
		}
		if tested != nil {
			tested[i].Add(int64(len(others)))
		}
	}
	return found
}

// explain leaves out every step without which a promise is still broken, and tells what is left.
func explain(s script, found *breach) string {
	for size := len(s.steps); size > 0; size /= 2 {
		for at := 0; at < len(s.steps); {
			shorter := s
			shorter.steps = slices.Delete(slices.Clone(s.steps), at, min(at+size, len(s.steps)))
			if still := try(&shorter, nil, nil); still != nil && still.promise == found.promise {
				s = shorter
			} else {
				at += size
			}
		}
	}
	var journal []string
	found = cmp.Or(try(&s, nil, &journal), found)
	return fmt.Sprintf("%s\nRun it again with -seed %d -seeds 1. These %d steps are enough:\n\t%s\n%s",
		found.promise, s.seed, len(s.steps), strings.Join(journal, "\n\t"), found.how)
}

func TestTheOptionsKeepTheirPromisesTogether(t *testing.T) {
	count := cmp.Or(*seeds, map[bool]uint64{false: usualSeeds, true: shortSeeds}[testing.Short()])
	tested, breaches := make(tally, len(promises)), make([]*breach, count)
	defer debug.SetGCPercent(debug.SetGCPercent(2000)) // Little is live, so collections would take half of the time.
	var next atomic.Uint64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < count; i = next.Add(1) - 1 {
				breaches[i] = try(writeScript(*firstSeed+i), tested, nil)
			}
		})
	}
	workers.Wait()
	for i, promise := range promises {
		var broken []uint64
		for seed, found := range breaches {
			if found != nil && found.promise == promise.words {
				broken = append(broken, *firstSeed+uint64(seed))
			}
		}
		switch cases := tested[i].Load(); {
		case len(broken) > 0:
			t.Errorf("%d of %d seeds, among them %v, break this promise: %s", len(broken), count, broken[:min(len(broken), 10)],
				explain(*writeScript(broken[0]), breaches[broken[0]-*firstSeed]))
		case promise.words == nothingPanics:
		case cases == 0 && count >= shortSeeds:
			t.Errorf("no script has put this promise to the test: %s", promise.words)
		default:
			t.Logf("%d cases: %s", cases, promise.words)
		}
	}
}

// About one script in 2,000 or fewer comes upon each of these.
func TestThePromisesHoldInRareSituations(t *testing.T) {
	for situation, seeds := range map[string][]uint64{
		"a key's server has stalled, and its waiter may not use the free one":    {2513, 3808},
		"an idle backup has waiters asked in vain while a host changes its mind": {15590, 55156},
		"a retry skims a large sample":                                           {3560, 29870, 38176},
		"a route that was instant has a long wait":                               {3862, 7110},
		"an automatic limit rises as a request begins":                           {54978},
		"a key that leaves its zone finds a full server first":                   {800},
		"the only free slot in a key's zone is awaited by another":               {2967},
	} {
		for _, seed := range seeds {
			if found := try(writeScript(seed), nil, nil); found != nil {
				t.Errorf("%s: %s", situation, explain(*writeScript(seed), found))
			}
		}
	}
}

func TestScriptsDrawEveryOptionAndEveryFieldOfARequest(t *testing.T) {
	drawn := map[string]bool{"Now": true, "Rand": true} // The world sets these two.
	pool, err := balancer.New(balancer.Config{Fair: balancer.Fairness{balancer.ByName}}, nil)
	if err != nil {
		t.Fatal(err)
	}
	w := &world{script: new(script), hosts: [2]*host{{}, {}}}
	for seed := range uint64(shortSeeds) {
		a := newAuthor(seed)
		for _, value := range []any{a.drawOptions(), (&proxy{world: w, pool: pool}).newRequest(a.drawWish()).Request} {
			for field, value := range reflect.ValueOf(value).Fields() {
				drawn[field.Name] = drawn[field.Name] || !value.IsZero()
			}
		}
	}
	for _, fields := range []reflect.Type{reflect.TypeFor[balancer.Config](), reflect.TypeFor[balancer.Request]()} {
		for field := range fields.Fields() {
			if !drawn[field.Name] {
				t.Errorf("no script sets %s.%s: draw it in script_test.go, and add its promise to the list", fields.Name(), field.Name)
			}
		}
	}
}
