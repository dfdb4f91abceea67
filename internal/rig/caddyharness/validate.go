package caddyharness

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"testing"

	"github.com/caddyserver/caddy/v2"
)

var (
	variable = regexp.MustCompile(`\{(?:env\.|\$)(\w+)\}`)
	// These look at the first word of a Caddyfile that is not in a comment.
	startsFile        = regexp.MustCompile(`^(\s*#.*\n)*\s*([{(]|localhost|[\w*-]*[.:])`)
	startsProxyOption = regexp.MustCompile(`^(\s*#.*\n)*\s*(lb_\w+|dynamic)\s`)
)

// Validate provisions a config as `caddy validate` does, but connects to nothing that it names and
// writes no log that it names. Each environment variable in it is set until the test ends.
//
// A Caddyfile may be whole, some directives, or the inside of a reverse_proxy from lb_policy or
// dynamic on. JSON may be whole, or one handler. A source of EndpointSlices is given the kubeconfig.
func Validate(t testing.TB, language, text, kubeconfig string) error {
	t.Helper()
	for _, match := range variable.FindAllStringSubmatch(text, -1) {
		t.Setenv(match[1], "example")
	}
	whole, err := complete(language, text)
	if err != nil {
		return err
	}
	var tree map[string]any
	if err := json.Unmarshal(whole, &tree); err != nil {
		return err
	}
	isolate(tree, kubeconfig)
	tree["storage"] = map[string]string{"module": "file_system", "root": t.TempDir()}
	if whole, err = json.Marshal(tree); err != nil {
		return err
	}
	var config caddy.Config
	if err := caddy.StrictUnmarshalJSON(whole, &config); err != nil {
		return err
	}
	return caddy.Validate(&config)
}

// complete returns the whole JSON config of which a text is a part.
func complete(language, text string) (json.RawMessage, error) {
	if language == "caddyfile" {
		if startsProxyOption.MatchString(text) {
			text = "reverse_proxy a:80 b:80 c:80 {\n" + text + "\n}"
		}
		if !startsFile.MatchString(text) {
			text = ":8080 {\n" + text + "\n}"
		}
		return Adapt(text)
	}
	var top struct{ Apps, Handler json.RawMessage }
	switch err := json.Unmarshal([]byte(text), &top); {
	case err != nil:
		return nil, err
	case top.Apps != nil:
		return json.RawMessage(text), nil
	case top.Handler != nil:
		return fmt.Appendf(nil, `{"apps": {"http": {"servers": {"s": {"listen": [":8080"], "routes": [{"handle": [%s]}]}}}}}`, text), nil
	}
	return nil, errors.New(`the JSON has neither "apps" nor "handler": want a config, or one handler`)
}

// isolate changes the parts that reach outside the process as soon as they are provisioned. dway's own
// polls and stores wait until the config starts, and DNS is asked only for a request.
func isolate(node any, kubeconfig string) {
	switch node := node.(type) {
	case []any:
		for _, child := range node {
			isolate(child, kubeconfig)
		}
	case map[string]any:
		if checks, ok := node["health_checks"].(map[string]any); ok {
			delete(checks, "active")
		}
		if _, ok := node["writer"]; ok {
			node["writer"] = map[string]string{"output": "discard"}
		}
		if node["source"] == "endpointslices" {
			node["kubeconfig"] = kubeconfig
		}
		for _, child := range node {
			isolate(child, kubeconfig)
		}
	}
}
