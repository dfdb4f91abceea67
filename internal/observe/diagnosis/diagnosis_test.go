package diagnosis_test

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/observe/diagnosis"
	"github.com/dwaylb/dway/internal/rig/simulation"
)

func Example() {
	b, _ := balancer.New(balancer.Config{}, balancer.Servers("a", "b"))
	_ = b.SetDraining("a", true)
	report := new(diagnosis.Watcher).Observe(&diagnosis.Pool{Balancer: b}, time.Now())
	fmt.Println(report.Summary)
	fmt.Println(report.Upstreams[0].Summary())
	// Output:
	// It is idle, with 1 upstream ready.
	// Gets no new requests: it is drained, and holds none.
}

// eachSeed runs a test on a pool of 4 servers of 4 workers, which has been at half load for a minute.
func eachSeed(t *testing.T, config balancer.Config, test func(w *world)) {
	for seed := range uint64(5) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := newWorld(t, seed, config, 4, 4)
			w.rate = 160
			w.run(time.Minute)
			test(w)
		})
	}
}

func (w *world) match(text, pattern string) {
	w.t.Helper()
	if !regexp.MustCompile(pattern).MatchString(text) {
		w.t.Errorf("at %v: got %q, want %q", w.elapsed, text, pattern)
	}
}

// wantServer checks the states and the sentence of server 0.
func (w *world) wantServer(pattern string) {
	w.t.Helper()
	w.match(fmt.Sprint(w.report.Upstreams[0].States, " ", w.report.Upstreams[0].Summary()), pattern)
}

func (w *world) wantPool(pattern string) {
	w.t.Helper()
	w.match(fmt.Sprint(w.report.States, " ", w.report.Summary), pattern)
}

func (w *world) wantLog(patterns ...string) {
	w.t.Helper()
	lines := w.lines()
	if len(lines) != len(patterns) {
		w.t.Fatalf("want %d lines, but the log is:\n%s", len(patterns), &w.log)
	}
	for i, pattern := range patterns {
		w.match(lines[i], pattern)
	}
}

// throughout runs the world, and checks something each second.
func (w *world) throughout(d time.Duration, check func()) {
	w.each = func() {
		if !w.t.Failed() {
			check()
		}
	}
	w.run(d)
	w.each = func() {}
}

func TestAServerThatFailsNowAndThen(t *testing.T) {
	eachSeed(t, balancer.Config{}, func(w *world) {
		w.wantServer(`^\[up\] Gets \d\d% of requests, which is about its share.$`)
		w.wantPool(`^\[ok\] It gets 1\d\d requests a second, and has 4 upstreams ready.$`)
		w.servers["0"].fails = 0.3
		w.run(time.Minute)
		w.wantServer(`^\[(penalised|failing)\] Gets \d(\.\d)?% of requests, where its share is 25%: it fails [1-5]\d% of its requests, and the others 0%.$`)
		w.wantPool(`^\[degraded\] It avoids 1 of its 4 upstreams \(1 (penalised|failing)\).$`)
		w.run(5 * time.Minute)
		w.servers["0"].fails = 0
		w.run(3 * time.Minute)
		w.wantLog(`WARN msg="avoiding an upstream" pool=api upstream=0 state=\w+ evidence="It fails \d+%`, `INFO msg="no longer avoiding an upstream" pool=api upstream=0 state=up`)
	})
}

func TestAServerThatDeclinesEverything(t *testing.T) {
	eachSeed(t, balancer.Config{}, func(w *world) {
		w.servers["0"].fails, w.servers["0"].declines = 1, true
		w.run(30 * time.Second)
		w.wantServer(`^\[failing\] .*: more of its latest requests than of the others' have ended in a 4xx`)
	})
}

func TestAPauseShowsItsCauseAndTheTimeLeft(t *testing.T) {
	eachSeed(t, balancer.Config{}, func(w *world) {
		*w.servers["0"] = server{freeAt: make([]time.Duration, 4), slowness: 1, fails: 1, retryAfter: 2 * time.Minute}
		w.run(3 * time.Second)
		w.servers["0"].fails = 0
		w.run(40 * time.Second)
		w.wantServer(`^\[paused\] Gets 0% of requests, where its share is 25%: it has asked for a pause with Retry-After, of which (7[789]|80) s is left.$`)
		w.run(2 * time.Minute)
		w.wantLog(`state=paused`, `no longer avoiding`)
	})
}

func TestAHungServerStaysMarked(t *testing.T) {
	for name, config := range map[string]balancer.Config{"plain": {}, "limited": {MaxInFlight: 4}} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, config, func(w *world) {
				w.servers["0"].hangs = true
				w.run(7 * time.Second)
				w.wantServer(`^\[stalled`)
				w.run(35 * time.Second)
				w.wantServer(`^\[(stalled|hung).*\] Gets 0(\.\d)?% of requests, where its share is 25%: it does not answer, and its oldest request has waited 4[12] s.$`)
				w.throughout(20*time.Second, func() { w.wantServer(`^\[(stalled|hung)`) })
				w.throughout(280*time.Second, func() { w.wantServer(`^\[hung`) })
				w.wantServer(`it has answered nothing for 5.7 min, and requests have been given up.$`)
				w.servers["0"].hangs = false
				w.run(5 * time.Minute)
				w.wantLog(`state=hung evidence="It (does not answer|has answered nothing)`, `no longer avoiding`)
			})
		})
	}
}

func TestWithoutLatencyAHungServerIsStalled(t *testing.T) {
	eachSeed(t, balancer.Config{Choices: []int{2}}, func(w *world) {
		w.servers["0"].hangs = true
		w.run(7 * time.Second)
		w.throughout(45*time.Second, func() { w.wantServer(`^\[stalled\] .*: it holds \d+ requests?, and has ended none for`) })
	})
}

func TestTheLatencyOfASlowServerAmongMixedRoutesShowsIt(t *testing.T) {
	for seed := range uint64(5) {
		w := newWorld(t, seed, balancer.Config{}, 4, 8)
		w.rate, w.request, w.servers["0"].slowness = 60, w.mixed(0.05, 2*time.Second), 5
		w.run(2 * time.Minute)
		var ratios []float64
		w.throughout(5*time.Minute, func() { ratios = append(ratios, w.report.Upstreams[0].LatencyRatio) })
		if slices.Sort(ratios); ratios[len(ratios)/20] < 3 || ratios[len(ratios)*19/20] > 8 {
			t.Errorf("seed %d: 5 times as slow reads as %.1f to %.1f", seed, ratios[len(ratios)/20], ratios[len(ratios)*19/20])
		}
		w.wantServer(`^\[slow\] .* where its share is 25%: it takes [\d.]+ m?s to answer, which is [\d.]+ times the others' \d+ ms.$`)
		w.wantLog(`state=slow`)
	}
}

func TestOneSlowServerAmong200HasASteadyRatio(t *testing.T) {
	simulation.Long(t)
	for seed := range uint64(3) {
		w := newWorld(t, seed, balancer.Config{}, 200, 4)
		w.rate, w.request, w.servers["0"].slowness = 500, constant(50*time.Millisecond), 18
		w.run(time.Minute)
		w.throughout(2*time.Minute, func() {
			w.wantServer(`^\[slow\] .*it takes (8[5-9]|9[0-4])\d ms to answer, which is 1[789] times the others' (49|5[01]) ms`)
		})
	}
}

func TestAnOverloadNamesTheRouteThatTakesMost(t *testing.T) {
	for name, config := range map[string]balancer.Config{
		"no limit": {}, "a limit": {MaxInFlight: 4, QueueLength: 50}, "fair": {MaxInFlight: 4, QueueLength: 50, Fair: balancer.Fairness{balancer.ByRoute}},
	} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(5) {
				w := newWorld(t, seed, config, 4, 4)
				w.rate, w.request = 40, w.mixed(0.05, 2*time.Second)
				w.run(time.Minute)
				w.rate = 250
				w.run(30 * time.Second)
				w.wantPool(`^\[overloaded.*\] Overloaded: 2[2-7]\d requests a second arrive and \d+ fit`)
				if config.Limited() {
					w.wantPool(`% get no slot, because .*; GET /export holds [6-9]\d% of the slots\.`)
				}
				w.rate = 40
				w.run(3 * time.Minute)
				w.log.Reset()
				for _, change := range slices.Backward(w.report.Changes) {
					if change.Upstream == "" {
						fmt.Fprintln(&w.log, change.Message)
					}
				}
				w.wantLog(`the pool is overloaded`, `the pool is no longer overloaded`)
			}
		})
	}
}

func TestAnOutageIsOneLineThoughNoServerIsWorseThanAnother(t *testing.T) {
	eachSeed(t, balancer.Config{}, func(w *world) {
		for _, s := range w.servers {
			s.fails = 1
		}
		w.run(10 * time.Second)
		w.wantPool(`^\[outage\] Outage: no upstream can serve requests \(4 failing\).$`)
		w.wantServer(`^\[failing\]`)
		for _, s := range w.servers {
			s.fails = 0
		}
		w.run(time.Minute)
		w.wantLog(`the pool cannot serve requests`, `no longer in an outage`)
	})
}

func TestAQuietPoolsOutageIsFoundAndLapsesOnceItIsIdle(t *testing.T) {
	for seed := range uint64(5) {
		w := newWorld(t, seed, balancer.Config{}, 3, 4)
		w.rate = 0.4
		w.run(time.Minute)
		for _, s := range w.servers {
			s.fails = 1
		}
		w.run(45 * time.Second)
		w.wantPool(`^\[outage\]`)
		w.match(w.log.String(), `the pool cannot serve requests`)
		w.rate = 0
		w.run(40 * time.Second)
		w.wantServer(`^\[\w+\] (It|Is)`) // It gets no share of no requests.
		for !w.report.Settled && w.elapsed < time.Hour {
			w.run(time.Second)
		}
		w.wantPool(`^\[ok\] It is idle, with 3 upstreams ready.$`)
		w.match(w.log.String(), `no longer in an outage`)
	}
}

func TestALongPollAtEachServerIsNoOutage(t *testing.T) {
	w := newWorld(t, 1, balancer.Config{}, 3, 4)
	w.rate = 20
	w.run(10 * time.Second)
	w.rate = 0
	w.run(time.Second)
	for range 3 {
		lease, _ := w.Pick(balancer.Request{})
		w.after(55*time.Second, func() { lease.End(balancer.Success) })
	}
	w.run(50 * time.Second)
	w.wantServer(`^\[stalled\]`)
	w.run(time.Minute)
	w.wantLog()
}

func TestErrorsAtAllServersAlikeBlameNone(t *testing.T) {
	eachSeed(t, balancer.Config{}, func(w *world) {
		for _, s := range w.servers {
			s.fails = 0.2
		}
		w.run(time.Minute)
		w.wantPool(`^\[errors\] [12]\d% of requests fail, or take so long that their clients give up.$`)
	})
}

func TestTrafficThatMovesIsLogged(t *testing.T) {
	for name, c := range map[string]struct {
		config             balancer.Config
		calm, moved, there string
	}{
		"backups": {balancer.Config{Backups: []string{"2", "3"}}, `^\[backup\] Stands by`, `requests have moved to backups.*% of requests go to backups, because the upstreams before them cannot take them \(2 failing\)`, `left the backups`},
		"zone": {
			balancer.Config{Zone: "a", Zones: map[string]string{"0": "a", "1": "a", "2": "b", "3": "b"}},
			`^\[up\] Gets [\d.]+% of requests: it is not in this proxy's zone, a.$`, `requests are leaving the zone.*% of requests leave zone a, because its upstreams`, `stay in the zone again`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(5) {
				w := newWorld(t, seed, c.config, 4, 8)
				w.rate = 100
				w.run(time.Minute)
				w.match(fmt.Sprint(w.report.Upstreams[3].States, " ", w.report.Upstreams[3].Summary()), c.calm)
				w.wantLog()
				w.servers["0"].fails, w.servers["1"].fails = 1, 1
				w.run(time.Minute)
				w.match(w.log.String(), c.moved)
				w.servers["0"].fails, w.servers["1"].fails = 0, 0
				w.run(3 * time.Minute)
				w.match(w.log.String(), c.there)
				w.wantPool(`^\[ok\]`)
			}
		})
	}
}

func TestTheLogIsBoundedAndEndsUpRight(t *testing.T) {
	w := newWorld(t, 1, balancer.Config{}, 100, 2)
	w.rate = 200
	for round := range 6 {
		for i := range 40 {
			w.servers[fmt.Sprint(i)].fails = float64(1 - round%2)
		}
		w.run(30 * time.Second)
		if lines, most := len(w.lines()), 10+int(w.elapsed/(6*time.Second)); lines > most || lines < 10 {
			t.Fatalf("%d lines in %v: want 10 to %d", lines, w.elapsed, most)
		}
	}
	w.run(6 * time.Minute)
	if begun, ended := strings.Count(w.log.String(), `"avoiding`), strings.Count(w.log.String(), `"no longer avoiding`); begun != ended || len(w.report.Changes) != 10 {
		t.Errorf("%d servers were avoided, %d are no longer, and the report has %d changes", begun, ended, len(w.report.Changes))
	}
	w.rate = 0
	if w.run(10 * time.Second); !w.report.Settled {
		t.Error("an idle pool must still be observed")
	}
}

func TestACalmPoolLogsNothing(t *testing.T) {
	simulation.Long(t)
	for _, size := range [][2]int{{2, 4}, {5, 2}, {30, 4}} {
		for traffic := range 3 {
			for seed, config := range []balancer.Config{{}, {Choices: []int{2}}, {MaxInFlight: size[1]}} {
				w := newWorld(t, uint64(100+seed), config, size[0], size[1])
				mean := 0.05
				switch traffic {
				case 1:
					w.request, mean = w.mixed(0.05, 2*time.Second), 0.125
				case 2:
					w.request = func() (string, time.Duration) { return "/", time.Duration(3e7 * math.Exp(w.random.NormFloat64())) }
				}
				for _, load := range []float64{0.02, 0.6, 0, 0.3} {
					w.rate = load * float64(size[0]*size[1]) / mean
					w.run(time.Minute)
				}
				if len(w.lines()) > 0 {
					t.Errorf("%v, traffic %d, config %d:\n%s", size, traffic, seed, &w.log)
				}
			}
		}
	}
}

func TestANameCannotActOnATerminal(t *testing.T) {
	for name, want := range map[string]string{"GET /é": "GET /é", "a\x1b[2Jb": `"a\x1b[2Jb"`, "a\nb": `"a\nb"`, "\xff": `"\xff"`, "a\u202eb": `"a\u202eb"`} {
		if got := diagnosis.Plain(name); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
