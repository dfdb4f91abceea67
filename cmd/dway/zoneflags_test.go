package main

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestReplayReportsTheShareThatCrossesZones(t *testing.T) {
	args := []string{"replay", "--zones", "3", "--servers", "12", "--load", "0.6", "--requests", "20000", "--seeds", "1", "--zone=off,on"}
	var document struct {
		Scenario struct{ Zones, Balancers int }
		Results  []struct {
			Options struct{ Zone bool }
			Crossed float64
		}
	}
	if err := json.Unmarshal([]byte(succeed(t, "", append(args, "--format", "json")...)), &document); err != nil {
		t.Fatal(err)
	}
	if off, on := document.Results[0], document.Results[1]; document.Scenario.Zones != 3 || document.Scenario.Balancers != 3 ||
		off.Options.Zone || off.Crossed < 0.3 || !on.Options.Zone || on.Crossed == 0 || on.Crossed > 0.1 {
		t.Errorf("got %+v", document)
	}
	for format, want := range map[string]string{"table": "crossed %", "csv": ",zone,crossed\n"} {
		if out := succeed(t, "", append(args, "--format", format)...); !strings.Contains(out, want) {
			t.Errorf("the %s lacks %q:\n%s", format, want, out)
		}
	}
}

func TestAdviceKeepsAGivenZone(t *testing.T) {
	out := succeed(t, "", "advise", "--zones", "2", "--zone", "--servers", "3", "--load", "0.5", "--requests", "3000", "--choices", "auto")
	if !strings.Contains(out, "\tzone {env.ZONE}\n\t\t\tzones zone-1 zone-1 zone-2\n") || !strings.Contains(out, "% of requests cross zones") {
		t.Errorf("got\n%s", out)
	}
}

func TestZoneFlagsThatDoNotFitAreRefused(t *testing.T) {
	for args, want := range map[string]string{
		"--zone": "add --zones", "--zone-mix 1,2": "add --zones", "--zones 1": "from 2 to", "--zones 3 --zone-mix 1,2": "a part for each zone",
		"--zones 2 --zone-round-trip -1s": "between zones", "--zones 3 --zone-mix 1,1,1 --balancers 2": "at least one in each",
	} {
		if _, stderr, status := runDway(t.Context(), strings.Fields("replay "+args)...); status != 2 || !strings.Contains(stderr, want) {
			t.Errorf("%s: got status %d and %q, want %q", args, status, stderr, want)
		}
	}
}
