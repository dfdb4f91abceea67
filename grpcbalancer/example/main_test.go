package main

import (
	"os"
	"regexp"
	"strconv"
	"testing"
)

func TestDwayFailsFewestCalls(t *testing.T) {
	out, err := os.Create(t.TempDir() + "/stdout")
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	defer func(stdout *os.File) { os.Stdout = stdout }(os.Stdout)
	os.Stdout = out
	main()
	printed, _ := os.ReadFile(out.Name())
	var failed []int
	for _, match := range regexp.MustCompile(`(\d+) of 600 calls failed`).FindAllSubmatch(printed, -1) {
		n, _ := strconv.Atoi(string(match[1]))
		failed = append(failed, n)
	}
	if len(failed) != 3 || 2*failed[2] > min(failed[0], failed[1]) {
		t.Errorf("it printed:\n%s", printed)
	}
}
