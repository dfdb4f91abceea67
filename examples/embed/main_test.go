package main

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

func TestRunsAndEnds(t *testing.T) {
	out, err := os.Create(t.TempDir() + "/stdout")
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	defer func(stdout *os.File) { os.Stdout = stdout }(os.Stdout)
	os.Stdout = out
	main()
	printed, err := os.ReadFile(out.Name())
	if err != nil || !regexp.MustCompile(`^(\S+:\d+ 200 OK TEXT named_metrics.depth=\d.*\n){6}$`).Match(printed) {
		t.Errorf("got %s, %v; want six answers with reports", printed, err)
	}
}

func TestIsUnder30Lines(t *testing.T) {
	source, err := os.ReadFile("main.go")
	if lines := bytes.Count(source, []byte("\n")); err != nil || lines >= 30 {
		t.Errorf("%d lines, %v", lines, err)
	}
}

func TestLinksNoCaddy(t *testing.T) {
	packages, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if err != nil || !bytes.Contains(packages, []byte("dway/middleware\n")) {
		t.Fatalf("go list gave %s, %v", packages, err)
	}
	unwanted := regexp.MustCompile(`caddy|google.golang.org/grpc|otel/sdk|client_golang`)
	for name := range strings.FieldsSeq(string(packages)) {
		if unwanted.MatchString(name) {
			t.Errorf("it links %s", name)
		}
	}
}
