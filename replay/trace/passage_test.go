package trace_test

import (
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/replay/trace"
)

func TestAPassageHasTheLastServerAndTheWait(t *testing.T) {
	const log = `timestamp,duration_ms,upstream_addr,dway_wait_ms
1.5,30,a:80,0
2.5,30,"a:80, b:80",12
3.5,30,b:80,0
4.5,30,,0
`
	opened, err := trace.Open(t.Context(), []string{"-"}, trace.Options{Stdin: strings.NewReader(log), Calls: true, TimeUnit: time.Second, KeepUnserved: true})
	if err != nil {
		t.Fatal(err)
	}
	defer opened.Close()
	var got []trace.Passage
	cursor := opened.Requests()
	for _, ok := cursor.Next(); ok; _, ok = cursor.Next() {
		got = append(got, cursor.Passage())
	}
	if len(got) != 4 || got[0].Server == 0 || got[0].Server == got[1].Server || got[1].Server != got[2].Server || got[3].Server != 0 ||
		got[1].Wait != 12*time.Millisecond || got[2].Wait != 0 {
		t.Errorf("got %+v", got)
	}
}
