package trace_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/dwaylb/dway/replay/trace"
)

func Example() {
	table := `start_time,duration_ms,class
2024-03-25T13:00:00.250Z,40,1
2024-03-25T13:00:00.100Z,15,0
`
	t, err := trace.Open(context.Background(), []string{"-"}, trace.Options{Stdin: strings.NewReader(table)})
	if err != nil {
		log.Fatal(err)
	}
	defer t.Close()

	fmt.Println(t.Summary().Format, t.Summary().Records)
	requests := t.Requests()
	for r, ok := requests.Next(); ok; r, ok = requests.Next() {
		fmt.Println(r.Arrival, r.Service, r.Class)
	}
	fmt.Println(requests.Err())
	// Output:
	// csv 2
	// 0s 15ms 0
	// 150ms 40ms 1
	// <nil>
}
