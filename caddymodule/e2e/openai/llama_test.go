//go:build llama

package openai

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/option"

	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

const apiKey = "secret"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// writeModel returns a directory with the model "tiny" in it.
func writeModel(t *testing.T) string {
	dir := t.TempDir()
	if output, err := exec.Command("python3", "testdata/tiny_model.py", filepath.Join(dir, "tiny.gguf")).CombinedOutput(); err != nil {
		t.Fatalf("the build tag llama needs Python with gguf: %v\n%s", err, output)
	}
	return dir
}

// startLlama runs a server, and waits until its health check has a status.
func startLlama(t *testing.T, address string, health int, arguments ...string) (kill func()) {
	_, port, _ := net.SplitHostPort(address)
	server := exec.Command("llama-server", append(arguments, "--port", port, "--metrics", "--api-key", apiKey, "--threads", "1", "--offline")...)
	server.Env = append(os.Environ(), "LLAMA_CACHE="+t.TempDir())
	server.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // A router has a process for each model.
	if err := server.Start(); err != nil {
		t.Fatal("the build tag llama needs llama-server: ", err)
	}
	kill = sync.OnceFunc(func() {
		_ = syscall.Kill(-server.Process.Pid, syscall.SIGKILL)
		_ = server.Wait()
	})
	t.Cleanup(kill)
	caddyharness.Eventually(t, func() error {
		req := must(http.NewRequest(http.MethodGet, "http://"+address+"/health", nil))
		req.Close = true
		res, err := http.DefaultClient.Do(req)
		if err != nil {
			return err
		}
		if res.Body.Close(); res.StatusCode != health {
			return errors.New(res.Status)
		}
		return nil
	})
	return kill
}

// startLoading runs a server that never has its model, since nothing writes to the pipe that it opens.
func startLoading(t *testing.T, address string) {
	pipe := filepath.Join(t.TempDir(), "model.gguf")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	startLlama(t, address, http.StatusServiceUnavailable, "--model", pipe)
}

// guide returns what a pattern finds in the manual's section on llama.cpp.
func guide(pattern string) string {
	_, section, _ := strings.Cut(string(must(os.ReadFile("../../../docs/llm.md"))), "\n## llama.cpp\n")
	return regexp.MustCompile(pattern).FindStringSubmatch(section)[1]
}

// front is a Caddy with a recipe, and a client that never retries.
type front struct {
	*caddyharness.Caddy
	t      *testing.T
	client openai.Client
	topics atomic.Int64
}

func startRecipe(t *testing.T, servers []string, replacements ...string) *front {
	t.Setenv("LLAMA_API_KEY", apiKey)
	replacements = append(replacements, "gpu1:8080 gpu2:8080 gpu3:8080", strings.Join(servers, " "))
	site, recipe := caddyharness.FreeAddress(t), strings.NewReplacer(replacements...).Replace(guide("(?s)```caddyfile\n(.*?)```"))
	return &front{Caddy: caddyharness.Start(t, fmt.Sprintf("http://%s {\n%s}", site, recipe)), t: t, client: openai.NewClient(
		option.WithBaseURL("http://"+site+"/v1"), option.WithAPIKey(apiKey), option.WithMaxRetries(0), option.WithRequestTimeout(time.Minute))}
}

// chat has ten clients stream so many chats, as conversations of five turns. None may fail.
func (f *front) chat(chats int) {
	var clients sync.WaitGroup
	var failed atomic.Int64
	for range 10 {
		clients.Go(func() {
			var messages []openai.ChatCompletionMessageParamUnion
			for turn := range chats / 10 {
				if turn%5 == 0 {
					messages = []openai.ChatCompletionMessageParamUnion{openai.UserMessage(fmt.Sprint("Topic ", f.topics.Add(1)))}
				}
				stream := f.client.Chat.Completions.NewStreaming(f.t.Context(), openai.ChatCompletionNewParams{Model: "tiny", Messages: messages, MaxTokens: openai.Int(4)})
				var reply, ending string
				for stream.Next() {
					choice := stream.Current().Choices[0]
					reply, ending = reply+choice.Delta.Content, choice.FinishReason
				}
				if err := errors.Join(stream.Err(), stream.Close()); (err != nil || ending == "") && failed.Add(1) == 1 {
					f.t.Errorf("a chat ended with %q and %v", ending, err)
				}
				messages = append(messages, openai.AssistantMessage(reply), openai.UserMessage("Go on."))
			}
		})
	}
	clients.Wait()
	f.t.Logf("%d of %d chats failed, and the retries were %+v", failed.Load(), chats, *f.pool().Retries)
}

func (f *front) pool() (pool poolview.Pool) {
	_, body := f.Call(http.MethodGet, "/dway/pools/default", "")
	if err := json.Unmarshal([]byte(body), &pool); err != nil {
		f.t.Fatal(err)
	}
	return pool
}

// wantAllUsed also waits until every server's page has been read.
func (f *front) wantAllUsed() {
	caddyharness.Eventually(f.t, func() error {
		for _, upstream := range f.pool().Upstreams {
			if upstream.Picks == 0 || upstream.Failures > 0 || upstream.ReportAgeMS == nil {
				return fmt.Errorf("a server is %+v", upstream)
			}
		}
		return nil
	})
}

func TestTheRecipeForLlamaCppLosesNoChat(t *testing.T) {
	model := filepath.Join(writeModel(t), "tiny.gguf")
	servers := []string{caddyharness.FreeAddress(t), caddyharness.FreeAddress(t), caddyharness.FreeAddress(t)}
	startLlama(t, servers[1], http.StatusOK, "--model", model)
	startLlama(t, servers[2], http.StatusOK, "--model", model)
	t.Run("all well", func(t *testing.T) {
		startLlama(t, servers[0], http.StatusOK, "--model", model)
		f := startRecipe(t, servers)
		f.chat(500)
		f.wantAllUsed()
	})
	t.Run("one dead", func(t *testing.T) { startRecipe(t, servers).chat(500) })
	t.Run("one loading", func(t *testing.T) {
		startLoading(t, servers[0])
		startRecipe(t, servers).chat(500)
	})
	// Here the health check has passed, and retries have to cover the time until the next.
	for name, replace := range map[string]func(*testing.T, string){"one dies": func(*testing.T, string) {}, "one restarts": startLoading} {
		t.Run(name, func(t *testing.T) {
			kill := startLlama(t, servers[0], http.StatusOK, "--model", model)
			f := startRecipe(t, servers)
			f.chat(100)
			kill()
			replace(t, servers[0])
			f.chat(500)
		})
	}
}

func TestTheRecipeForLlamaCppsRouterMode(t *testing.T) {
	models, servers := writeModel(t), []string{caddyharness.FreeAddress(t), caddyharness.FreeAddress(t)}
	for _, address := range servers {
		startLlama(t, address, http.StatusOK, "--models-dir", models)
	}
	f := startRecipe(t, servers, "poll /metrics", strings.Replace(guide("`(poll /metrics\\?.*?)`"), "MODEL", "tiny", 1))
	caddyharness.Eventually(t, func() error {
		if pool := f.pool(); pool.RejectedReports["bad_status"] < 4 {
			return fmt.Errorf("polls should fail, and not load the model: %+v", pool)
		}
		return nil
	})
	f.chat(500)
	f.wantAllUsed()
}
