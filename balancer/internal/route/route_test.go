package route

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/heap"
	"github.com/dwaylb/dway/internal/rig/simulation"
)

// site is a table with a clock.
type site struct {
	Table
	at time.Duration
}

func (s *site) find(request string) *Route {
	method, path, _ := strings.Cut(request, " ")
	return s.Find(method, path, func() time.Duration { return s.at + 1 })
}

// serve makes a request so many times, with good answers.
func (s *site) serve(times int, request string) (r *Route) {
	for range times {
		r = s.find(request)
		r.Served()
	}
	return r
}

func TestSegmentsThatVaryAreCollapsed(t *testing.T) {
	for request, want := range map[string]string{
		"GET /":                  "GET /",
		"GET ":                   "GET /",
		"POST /api/v1/orders":    "POST /api/v1/orders",
		"GET //api//v1beta1/s3/": "GET /api/v1beta1/s3",
		"GET /users/7/posts/12":  "GET /users/*/posts/*",
		"GET /days/2026-01-31":   "GET /days/*",
		"GET /hash/sha256":       "GET /hash/sha256",
		"PUT /files/123e4567-e89b-12d3-a456-426614174000":    "PUT /files/*",
		"GET /blob/da39a3ee5e6b4b0d3255bfef95601890afd80709": "GET /blob/*",
		"POST /shop.v2.Cart/AddItem":                         "POST /shop.v2.Cart/AddItem",
		"GET /a/b/c/d/e/f/g/h/i/j":                           "GET /a/b/c/d/e/f/g/h",
		"GET /" + strings.Repeat("x", 200):                   "GET /*",
	} {
		if got := new(site).serve(50, request).String(); got != want {
			t.Errorf("%.60s has the route %s, want %s", request, got, want)
		}
	}
}

func letters(n uint64) string {
	return strings.Map(func(digit rune) rune { return digit - '0' + 'g' }, fmt.Sprint(n))
}

func TestSlugsShowByTheirManyValues(t *testing.T) {
	simulation.Long(t)
	for _, slugs := range []uint64{300, 10_000, 1_000_000} {
		s, random := new(site), rand.New(rand.NewPCG(slugs, 1))
		popular, routes := rand.NewZipf(random, 1.01, 1, slugs), map[*Route]int{}
		for i := range 200_000 {
			s.serve(1, "GET /blog/"+[]string{"search", "feed"}[i%2])
			if r := s.serve(1, "GET /blog/"+letters(popular.Uint64())+"/comments"); i >= 190_000 {
				routes[r]++
			}
		}
		if rest := s.find("GET /blog/new-post/comments"); len(routes) > mostBranches/2 || rest.String() != "GET /blog/*/comments" || routes[rest] < 2500 {
			t.Errorf("%d slugs have %d routes, and %v has %d of 10,000 requests", slugs, len(routes), rest, routes[rest])
		}
		if got := s.find("GET /blog/search").String(); got != "GET /blog/search" {
			t.Errorf("beside %d slugs, the search has the route %s", slugs, got)
		}
	}
}

func TestAServiceWithManyMethodsKeepsThemAll(t *testing.T) {
	simulation.Long(t)
	s, random := new(site), rand.New(rand.NewPCG(1, 2))
	for range 100_000 {
		s.serve(1, "POST /big.Service/"+letters(random.Uint64N(mostBranches)))
	}
	for i := range uint64(mostBranches) {
		if request := "POST /big.Service/" + letters(i); s.find(request).String() != request {
			t.Errorf("%s has the route %v", request, s.find(request))
		}
	}
}

func TestRoutesThatTakeStrictTurnsAreAllLearned(t *testing.T) {
	simulation.Long(t)
	s := new(site)
	for i := range uint64(100_000) {
		s.serve(1, "GET /"+letters(i%30))
	}
	if got := len(s.find("GET /").names()); got != 30 {
		t.Errorf("%d of 30 were learned", got)
	}
}

func TestAScannerGainsFewRoutesAndPushesNoneOut(t *testing.T) {
	simulation.Long(t)
	for _, repeats := range []int{1, 20} {
		s, random, before := new(site), rand.New(rand.NewPCG(3, 4)), heap.Live()
		genuine := map[string]*Route{}
		for _, request := range []string{"GET /export", "GET /api/items/1", "POST /api/items"} {
			genuine[request] = s.serve(30, request)
		}
		gained := map[*Route]bool{}
		for range 1_000_000 / repeats {
			request := []string{"GET ", "GET /api", "POST /api/items"}[random.IntN(3)]
			for range 1 + random.IntN(3) {
				request += "/" + letters(random.Uint64())
			}
			for range repeats {
				if r := s.find(request); repeats == 1 {
					gained[r] = true
				}
			}
		}
		if grown := heap.Live() - before; len(gained) > 12 || s.size > mostRoutes || grown > 2<<20 {
			t.Errorf("with each path %d times: the scanner gained %d routes, and the table has %d in %d bytes", repeats, len(gained), s.size, grown)
		}
		for request, r := range genuine {
			if s.find(request) != r {
				t.Errorf("with each path %d times: %s has lost its route", repeats, request)
			}
		}
		if got := s.serve(100, "GET /new").String(); got != "GET /new" {
			t.Errorf("with each path %d times: a new route is %s", repeats, got)
		}
	}
}

func TestAFullTableDropsOnlyWhatHasLongBeenUnused(t *testing.T) {
	s := new(site)
	kept := s.serve(20, "GET /kept")
	for i := uint64(0); s.size < mostRoutes; i++ {
		s.serve(20, "GET /"+letters(i/50)+"/"+letters(i%50))
	}
	if s.serve(50, "GET /kept/new") != nil || s.size != mostRoutes {
		t.Fatalf("a full table has %d routes, and took another", s.size)
	}
	s.at += unusedFor
	s.serve(1, "GET /kept")
	if got := s.serve(50, "GET /kept/new").String(); got != "GET /kept/new" || s.find("GET /kept") != kept || s.size > 10 {
		t.Errorf("later the new route is %s, and the table has %d", got, s.size)
	}
}

func TestCostsAreRelativeAndIgnoreWhatChangesForAll(t *testing.T) {
	var c Comparison
	var quick, slow Durations
	random := rand.New(rand.NewPCG(5, 6))
	for _, load := range []float64{1, 10} {
		var sums [2]float64
		for i := range 20_000 {
			d, mean, which := &quick, 5e6, 0
			if i%10 == 0 {
				d, mean, which = &slow, 2e9, 1
			}
			plain, _ := c.Add(d, time.Duration(load*mean*random.ExpFloat64()), false)
			sums[which] += plain
		}
		want := math.Log(load*5e6) - 0.577
		if ratio := c.Scale(&slow) / c.Scale(&quick); math.Abs(sums[0]/18_000-want) > 0.05 || math.Abs(sums[1]/2000-want) > 0.15 || ratio < 300 || ratio > 530 {
			t.Errorf("at %v times the durations: means of %.2f and %.2f, want %.2f, and a ratio of %.0f", load, sums[0]/18_000, sums[1]/2000, want, ratio)
		}
	}
}

func TestFindingAllocatesNothing(t *testing.T) {
	s, n := new(site), uint64(0)
	var requests []string
	for i := range uint64(5000) {
		requests = append(requests, "GET /api/"+letters(i*7919)+"/posts/"+fmt.Sprint(i))
		s.find(requests[i])
	}
	if allocations := testing.AllocsPerRun(4000, func() { s.find(requests[n]); n++ }); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestConcurrentRequestsAgreeOnTheirRoutes(t *testing.T) {
	s := new(site)
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() {
			for i := range uint64(5000) {
				s.serve(1, "GET /"+letters(i%10)+"/1")
			}
		})
	}
	clients.Wait()
	if counted, _ := s.root.totals(); counted != s.size+1 || s.serve(20, "GET /h/2").String() != "GET /h/*" {
		t.Errorf("the tree has %d routes, and the table counts %d", counted-1, s.size)
	}
}

func FuzzFind(f *testing.F) {
	f.Add("GET", "/users/7/posts")
	f.Add("", "//\x00/\xff*")
	f.Fuzz(func(t *testing.T, method, path string) {
		var table Table
		var r *Route
		for range 100 {
			r = table.Find(method, path, nil)
		}
		if r == nil || table.size > 2*(mostSegments+1) || len(r.String()) > (mostSegments+1)*(128+2) {
			t.Errorf("the route is %v, among %d", r, table.size)
		}
	})
}

func BenchmarkFind(b *testing.B) {
	for name, path := range map[string]func(i uint64) string{
		"fixed":   func(i uint64) string { return "/api/v1/" + letters(i%30) },
		"uuid":    func(i uint64) string { return fmt.Sprintf("/api/v1/users/%08x-e89b-12d3-a456-426614174000/posts", i) },
		"slug":    func(i uint64) string { return "/blog/how-to-" + letters(i) + "/comments" },
		"scanner": func(i uint64) string { return "/" + letters(i*7919) + "/" + letters(i) + ".php" },
	} {
		b.Run(name, func(b *testing.B) {
			var table Table
			paths := make([]string, 1<<12) // as few as stay in the cache, like a request's own
			for i := range 1 << 20 {
				paths[i%len(paths)] = path(uint64(i))
				table.Find("GET", paths[i%len(paths)], nil)
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				table.Find("GET", paths[i%len(paths)], nil)
			}
		})
	}
}
