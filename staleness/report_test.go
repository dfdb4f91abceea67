package staleness

import (
	"math"
	"testing"
	"time"
)

func TestOthers(t *testing.T) {
	for name, c := range map[string]struct {
		report Report
		mine   []int
		want   load
	}{
		"ours come off":     {Report{Depth: 7}, []int{3}, load{4, [8]float64{4}}},
		"never below 0":     {Report{Depth: 1}, []int{3}, load{}},
		"waiting only":      {Report{Depth: 2, WaitingOnly: true}, []int{3}, load{2, [8]float64{2}}},
		"no split is even":  {Report{Depth: 7}, []int{1, 0}, load{6, [8]float64{3, 3}}},
		"by class":          {Report{Depth: 7, Classes: 2, ByClass: [8]float64{1, 6}}, []int{2, 1}, load{4, [8]float64{0, 5}}},
		"more classes fold": {Report{Depth: 8, Classes: 8, ByClass: [8]float64{1, 1, 1, 1, 1, 1, 1, 1}}, []int{0, 0, 0}, load{8, [8]float64{3, 3, 2}}},
	} {
		if got, _ := (&Sample{Report: &c.report, Mine: c.mine, Scale: 1}).split(); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestCounterKeepsBothFigures(t *testing.T) {
	var c Counter
	c.word.Store(math.MaxUint64 &^ inFlightMask) // the next start wraps
	c.Start()
	if !c.StartBelow(2) || c.StartBelow(2) {
		t.Error("the limit of 2 did not hold")
	}
	c.End()
	if c.InFlight() != 1 || c.Started() != 1 {
		t.Errorf("%d in flight of %d", c.InFlight(), c.Started())
	}
}

// steady has two servers report 2 and 6 in turn, one each unit, on requests that take ten.
func steady(unit time.Duration) (e *Estimator, heavy *Reported, now time.Duration) {
	e, servers := new(Estimator), new([2]Reported)
	for i := range 400 {
		now += unit
		e.Record(&servers[i%2], &Sample{Report: &Report{Depth: float64(2 + 4*(i%2))}, Mine: []int{0}, Scale: 1, Servers: 2, At: now})
		e.RecordDuration(10 * unit)
	}
	return e, &servers[1], now
}

func TestTrustFadesAlikeOnEveryTimeScale(t *testing.T) {
	at := func(unit time.Duration, age int, view View) (float64, bool) {
		e, heavy, now := steady(unit)
		reading := e.Read(view, now+time.Duration(age)*unit, 2, 0, 0)
		_, total, _ := reading.Others(heavy)
		return total, reading.Silent(heavy)
	}
	previous := math.Inf(1)
	for _, age := range []int{0, 1, 5, 20} {
		quick, silent := at(100*time.Microsecond, age, Aged)
		slow, _ := at(3*time.Second, age, Aged)
		if math.Abs(quick-slow) > 0.001 || quick >= previous || quick < 4 || age == 0 && quick != 6 || silent {
			t.Errorf("at age %d: %v and %v after %v; silent %v", age, quick, slow, previous, silent)
		}
		previous = quick
	}
	if _, silent := at(time.Second, 2*expiryGaps+1, Aged); !silent {
		t.Error("the report never expires")
	}
	if raw, _ := at(time.Second, 20, Raw); raw != 6 {
		t.Errorf("raw gives %v", raw)
	}
}

func TestAWildReportHardlyMovesThePrior(t *testing.T) {
	e, heavy, now := steady(time.Millisecond)
	e.Record(heavy, &Sample{Report: &Report{Depth: 1e9}, Mine: []int{0}, Scale: 1, Servers: 2, At: now})
	reading := e.Read(Aged, now, 2, 0, 0)
	if reading.prior > 8 {
		t.Errorf("the prior is %v, where the usual reports are 2 and 6", reading.prior)
	}
}

func TestEqualReportsAreEstimatedExactly(t *testing.T) {
	e, servers := new(Estimator), new([3]Reported)
	for i := range servers {
		now := time.Duration(i+1) * time.Second
		e.Record(&servers[i], &Sample{Report: &Report{Depth: 5}, Mine: []int{0}, Scale: 1, Servers: 3, At: now})
		reading := e.Read(Aged, now+time.Second, 3, 0, 0)
		if _, total, _ := reading.Others(&servers[0]); total != 5 {
			t.Errorf("after %d reports of 5, the estimate is %v", i+1, total)
		}
	}
}
