package main

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// verdictOnShop replays the shop's log on 8 servers, and returns the verdict and the page.
func verdictOnShop(t *testing.T, flags string) (verdict []string, page string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "report.html")
	stdout, _ := mustRunLine(t, "replay "+shopLog+" --servers 8 --workers 1 --format json --html "+path+" "+flags)
	var document struct{ Findings []string }
	if err := json.Unmarshal([]byte(stdout), &document); err != nil || len(document.Findings) == 0 {
		t.Fatalf("no verdict: %v", err)
	}
	if page = contentOf(t, path); !strings.Contains(page, `<p class="lead">`+document.Findings[0]) {
		t.Errorf("the page does not lead with %q", document.Findings[0])
	}
	return document.Findings, page
}

func cardsOf(page string) []string {
	return regexp.MustCompile(`<div><b>.*?</div>`).FindAllString(page, -1)
}

func TestTheVerdictLeadsWithLostRequests(t *testing.T) {
	for _, seeds := range []string{"1", "3"} {
		verdict, page := verdictOnShop(t, "--fault fail:1 --policy least_conn,dway --seeds "+seeds)
		if !regexp.MustCompile(`dway loses 0\.\d+% of the requests and least_conn loses \d\d%, which is \d+ times as many`).MatchString(verdict[0]) ||
			!regexp.MustCompile(`^least_conn is [\d.]+ times as fast.*leaves out the requests that it loses`).MatchString(verdict[1]) {
			t.Errorf("got %q", verdict)
		}
		if cards := cardsOf(page); len(cards) != 2 || !strings.Contains(cards[0], "% lost</b>under dway") {
			t.Errorf("the cards are %q", cards)
		}
	}
}

func TestTheWinnerOfFivePoliciesHasTheFirstCard(t *testing.T) {
	verdict, page := verdictOnShop(t, "--policy random,round_robin,least_time,least_conn,dway --class-from priority --max-in-flight 1 --seeds 3")
	if cards := cardsOf(page); verdict[0] != "Of the 5 runs, dway ranks first." || len(cards) != 4 || !strings.Contains(cards[0], "under dway") {
		t.Errorf("got %q, and the cards %q", verdict, cards)
	}
	if !strings.Contains(page, "The cards show the best 4. The tables have all 5.") {
		t.Error("the cut is not mentioned")
	}
}

func TestThirteenRunsHaveAShortVerdictAndNoColourTwice(t *testing.T) {
	verdict, page := verdictOnShop(t, "--balancers 2 --class-from priority --choices 2,4,auto --max-in-flight 0,1 --latency on,off --seeds 3")
	if text := strings.Join(verdict, " "); len(text) > 450 || !regexp.MustCompile(`^Of the 13 runs, dway \S+ max_in_flight=1 .* as fast as least_conn`).MatchString(text) {
		t.Errorf("got %s", text)
	}
	if !strings.Contains(page, "The cards show the best 3 and least_conn. The charts show the best 5 and least_conn. The tables have all 13.") {
		t.Error("the cut is not mentioned")
	}
	_, chart, _ := strings.Cut(page, "<title>Average depth</title>")
	chart, _, _ = strings.Cut(chart, "</svg>")
	colours := slices.Compact(slices.Sorted(slices.Values(regexp.MustCompile(`stroke:#\w+;stroke-width:1\.6`).FindAllString(chart, -1))))
	if queued := strings.Count(chart, "max_in_flight=1"); len(colours) != 6 || queued != 5 || strings.Count(chart, ">dway ") != 5 {
		t.Errorf("%d colours, and %d runs with a queue", len(colours), queued)
	}
	if maps := strings.Count(page, "<title>Average depth by server"); maps != 6 {
		t.Errorf("%d heat maps", maps)
	}
}

func TestTwoSeedsAreTooFewToTell(t *testing.T) {
	verdict, page := verdictOnShop(t, "--balancers 2 --class-from priority --max-in-flight 1 --seeds 2")
	if !strings.Contains(verdict[0], "times in the p99 of class 1") || !strings.Contains(page, "Two seeds are too few to tell") || strings.Contains(page, "within") {
		t.Errorf("got %q", verdict)
	}
}
