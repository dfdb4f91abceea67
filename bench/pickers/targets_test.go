package main

import (
	"strings"
	"testing"
)

func TestTargetsComeFromMedians(t *testing.T) {
	f, err := readFigures(strings.NewReader(`
BenchmarkPick/mode=serial/servers=1000/impl=dway_d2-2  1  10 ns/op
BenchmarkPick/mode=serial/servers=1000/impl=dway_d2-2  1  900 ns/op
BenchmarkPick/mode=serial/servers=1000/impl=dway_d2    1  9 ns/op
BenchmarkPick/mode=serial/servers=1000/impl=bare-2     1  4 ns/op
BenchmarkPick/mode=serial/servers=1000/impl=grpc-2     1  35 ns/op
BenchmarkPick/mode=serial/servers=1000/impl=kratos-2   1  300 ns/op
`), "test")
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, row := range f.targets().Rows {
		got = append(got, row[1].Text, row[3].Text)
	}
	if got, want := strings.Join(got, " "), "2.50 missed 3.50 met"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
