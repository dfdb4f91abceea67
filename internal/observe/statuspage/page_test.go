package statuspage

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/internal/observe/diagnosis"
	"github.com/dwaylb/dway/internal/observe/poolview"
)

// fakePools stands in for Caddy. A change replaces the pools, so readers need no copy.
type fakePools struct {
	mu    sync.Mutex
	pools []poolview.Pool
}

func (f *fakePools) set(pools ...poolview.Pool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.pools = pools
}

func (f *fakePools) read() poolview.List {
	f.mu.Lock()
	defer f.mu.Unlock()
	return poolview.NewList(f.pools)
}

func in(states ...diagnosis.State) poolview.Diagnosis {
	return poolview.Diagnosis{States: states, Summary: "Gets 4% of requests, where its share is 25%: it fails 38% of its requests, and the others 0%."}
}

func fakePool(name string, upstreams ...poolview.Upstream) poolview.Pool {
	return poolview.Pool{Name: name, Diagnosis: in(diagnosis.OK), Imbalance: 1, Classes: []poolview.Class{{Choices: 2}, {Class: 1, Choices: 2}}, Upstreams: append([]poolview.Upstream{}, upstreams...)}
}

// fakeUpstream has a quarter of its depth in class 0.
func fakeUpstream(address string, picks uint64, depth float64) poolview.Upstream {
	return poolview.Upstream{
		Address: address, Diagnosis: in(diagnosis.Up), Weight: 1, Healthy: true, Warmth: 1, Load: poolview.Load{Picks: picks, Depth: depth}, Failures: picks / 10,
		Classes: []poolview.ClassLoad{{Load: poolview.Load{Depth: depth / 4}}, {Class: 1, Load: poolview.Load{Depth: depth * 3 / 4}}},
	}
}

func request(page *Page, method, target string) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	page.ServeHTTP(response, httptest.NewRequest(method, target, nil))
	return response
}

func historySince(t *testing.T, page *Page, timeMS int64) map[string]poolUpdate {
	t.Helper()
	var got update
	if err := json.Unmarshal(request(page, http.MethodGet, fmt.Sprint("/?format=json&since=", timeMS)).Body.Bytes(), &got); err != nil {
		t.Fatal(err)
	}
	return got.History
}

// withPage runs a test on a fake clock. It fails if the page leaves a goroutine behind.
func withPage(t *testing.T, test func(t *testing.T, page *Page, sample func(...poolview.Pool))) {
	synctest.Test(t, func(t *testing.T) {
		var source fakePools
		page := New(source.read)
		defer page.Close()
		test(t, page, func(pools ...poolview.Pool) {
			source.set(pools...)
			time.Sleep(sampleInterval)
			synctest.Wait()
		})
	})
}

func TestHistoryHasRatesAndLevels(t *testing.T) {
	withPage(t, func(t *testing.T, page *Page, sample func(...poolview.Pool)) {
		sample(fakePool("p", fakeUpstream("a", 1000, 0), fakeUpstream("b", 5000, 0)))
		pool := fakePool("p", fakeUpstream("a", 1030, 4), fakeUpstream("b", 5010, 8))
		pool.Classes[1] = poolview.Class{Waiting: 7, Refused: map[string]uint64{"queue_full": 2, "no_server": 3}}
		sample(pool)

		want := poolUpdate{
			Samples: []poolSample{{TimeMS: time.Now().UnixMilli(), Requests: 45, Errors: 4, Refused: 5, Depth: []float64{3, 9}, Waiting: []int{0, 7}}},
			Upstreams: map[string]upstreamUpdate{
				"a": {Requests: 30, Errors: 3, Depths: []float64{4}},
				"b": {Requests: 10, Errors: 1, Depths: []float64{8}},
			},
		}
		if got := historySince(t, page, 0)["p"]; !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestChurnMakesNoFalseRates(t *testing.T) {
	withPage(t, func(t *testing.T, page *Page, sample func(...poolview.Pool)) {
		sample(fakePool("p", fakeUpstream("leaves", 900, 0), fakeUpstream("restarts", 900, 0)), fakePool("leaves"))
		sample(fakePool("p", fakeUpstream("joins", 900, 0), fakeUpstream("restarts", 6, 0)))

		history := historySince(t, page, 0)
		if got := history["p"].Samples[0].Requests; got != 6 {
			t.Errorf("%v requests a second, want 6", got)
		}
		if _, kept := history["p"].Upstreams["leaves"]; kept || len(history) != 1 {
			t.Errorf("what has left is remembered: %+v", history)
		}
	})
}

func TestHistoryIsBoundedAndSentOnce(t *testing.T) {
	withPage(t, func(t *testing.T, page *Page, sample func(...poolview.Pool)) {
		for i := range 400 {
			sample(fakePool("p", fakeUpstream("a", 0, float64(i))))
		}
		all := historySince(t, page, 0)["p"]
		if len(all.Samples) != poolSamples || len(all.Upstreams["a"].Depths) != upstreamSamples {
			t.Fatalf("%d samples of the pool and %d of the upstream", len(all.Samples), len(all.Upstreams["a"].Depths))
		}
		rest := historySince(t, page, all.Samples[poolSamples-3].TimeMS)["p"]
		if len(rest.Samples) != 2 || !reflect.DeepEqual(rest.Upstreams["a"].Depths, []float64{398, 399}) {
			t.Errorf("got %+v, want the last 2 samples", rest)
		}
	})
}

func TestRequests(t *testing.T) {
	page := New(new(fakePools).read)
	defer page.Close()
	for _, c := range []struct {
		method, target string
		status         int
		body           string
	}{
		{http.MethodGet, "/any/path", http.StatusOK, "<!doctype html>"},
		{http.MethodHead, "/", http.StatusOK, ""},
		{http.MethodGet, "/?format=json", http.StatusOK, `"pools":[]`},
		{http.MethodGet, "/?format=csv", http.StatusBadRequest, "want json"},
		{http.MethodGet, "/?format=json&since=today", http.StatusBadRequest, "want milliseconds"},
		{http.MethodPost, "/", http.StatusMethodNotAllowed, "read-only"},
		{http.MethodDelete, "/?format=json", http.StatusMethodNotAllowed, "read-only"},
	} {
		response := request(page, c.method, c.target)
		if response.Code != c.status || !strings.Contains(response.Body.String(), c.body) {
			t.Errorf("%s %s: %d %.80q, want %d with %q", c.method, c.target, response.Code, response.Body, c.status, c.body)
		}
		if policy := response.Header().Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none';") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s %s: the policy is %q", c.method, c.target, policy)
		}
	}
}

// Caddy's templates directive runs before this handler, and would take these for its own.
func TestDocumentHasNoTemplateActions(t *testing.T) {
	if strings.Contains(document, "{{") {
		t.Error("the page holds {{")
	}
}

func BenchmarkRecord(b *testing.B) {
	pool := fakePool("p")
	for i := range 1000 {
		pool.Upstreams = append(pool.Upstreams, fakeUpstream(fmt.Sprint(i), 0, 0))
	}
	now := time.Now()
	history := newHistory(now)
	for b.Loop() {
		now = now.Add(sampleInterval)
		history.record([]poolview.Pool{pool}, now)
	}
}
