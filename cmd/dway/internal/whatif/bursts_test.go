package whatif

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestLeavingOutBurstsIsMentioned(t *testing.T) {
	for bursts, cut := range map[int]bool{20: false, 23: true} {
		log := []string{"timestamp,duration_ms"}
		for i := range 100 * bursts {
			at := time.Date(2026, 1, 1, 0, i/100, 0, (i%100+1)*1e6, time.UTC)
			log = append(log, at.Format(time.RFC3339Nano)+",100")
		}
		s, result := mustReplay(t, Spec{Servers: 2}, open(t, strings.NewReader(strings.Join(log, "\n")+"\n")))
		if len(result.Bursts) != 20 || says(s, fmt.Sprintf("has %d bursts", bursts)) != cut {
			t.Errorf("of %d bursts, %d are followed; notes %v", bursts, len(result.Bursts), s.Notes)
		}
	}
}
