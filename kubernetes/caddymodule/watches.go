package caddymodule

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"os"
	"slices"
	"sync"

	"github.com/caddyserver/caddy/v2"

	"github.com/dwaylb/dway/kubernetes"
)

// watches outlive the configs that began them. So a reload asks nothing of the API server, and
// works while that is away.
var watches = caddy.NewUsagePool()

type watchKey struct {
	service, namespace, port, kubeconfig string
	credentials                          [sha256.Size]byte // so that a reload takes up new ones
}

// sharedWatch is one watch, and the modules that use it.
type sharedWatch struct {
	*kubernetes.Source
	key watchKey

	mu    sync.Mutex
	users []user // oldest first
}

type user struct {
	module *EndpointSlices
	log    slog.Handler
}

func joinWatch(ctx caddy.Context, module *EndpointSlices, config kubernetes.Config) (*sharedWatch, error) {
	file, _ := os.ReadFile(config.Kubeconfig) // Watch says what is wrong with it.
	key := watchKey{config.Service, config.Namespace, config.Port, config.Kubeconfig, sha256.Sum256(file)}
	joining := user{module, ctx.Slogger().Handler()}
	value, running, err := watches.LoadOrNew(key, func() (_ caddy.Destructor, err error) {
		w := &sharedWatch{key: key, users: []user{joining}}
		config.Logger = slog.New(latestLog{joining.log, w})
		w.Source, err = kubernetes.Watch(ctx, config)
		return w, err
	})
	if err != nil {
		return nil, err
	}
	w := value.(*sharedWatch)
	if running {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.users = append(w.users, joining)
	}
	return w, nil
}

// leave does nothing on nil, as after a failed Provision.
func (w *sharedWatch) leave(module *EndpointSlices) error {
	if w == nil {
		return nil
	}
	w.mu.Lock()
	w.users = slices.DeleteFunc(w.users, func(u user) bool { return u.module == module })
	w.mu.Unlock()
	_, err := watches.Delete(w.key)
	return err
}

// Destruct implements [caddy.Destructor].
func (w *sharedWatch) Destruct() error {
	w.Close()
	return nil
}

// latestLog writes to the log of the newest config that uses a watch, since an old config's files are closed.
type latestLog struct {
	slog.Handler
	watch *sharedWatch
}

func (latestLog) Enabled(context.Context, slog.Level) bool { return true }

func (l latestLog) Handle(ctx context.Context, record slog.Record) error {
	l.watch.mu.Lock()
	defer l.watch.mu.Unlock()
	if n := len(l.watch.users); n > 0 && l.watch.users[n-1].log.Enabled(ctx, record.Level) {
		return l.watch.users[n-1].log.Handle(ctx, record)
	}
	return nil
}
