package admin

import (
	"net/http"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/caddymodule/internal/proxy"
	"github.com/dwaylb/dway/internal/live/classify"
	"github.com/dwaylb/dway/internal/observe/poolview"
)

// explain answers with what a pick would find. It refuses to pretend to a class, a key or a flow
// that no real request to the pool could have. key is the text that affinity would give, and no
// text stands for a prompt. flow is a name from the pool's flows or a tenant's own name, and is repeated
// for the second level. The answer leaves out the waiters of other proxies, and chance settles its ties.
func explain(w http.ResponseWriter, r *http.Request, pool *proxy.Pool) error {
	query, err := readQuery(r, "class", "key", "flow")
	if err != nil {
		return err
	}
	settings, view := pool.Settings(), pool.View()
	request := balancer.Request{Class: settings.Classifier.Default(), Key: balancer.KeyOf(query.Get("key"))}
	if query.Has("class") {
		var valid bool
		if request.Class, valid = classify.ParseNumber(query.Get("class"), len(view.Classes)); !valid {
			return apiError(http.StatusBadRequest, "class is %q: want a number from 0 to %d", query.Get("class"), len(view.Classes)-1)
		}
	}
	switch {
	case request.Key == 0:
	case settings.Affinity == "":
		return apiError(http.StatusBadRequest, "pool %q has no affinity, so its requests have no key", view.Name)
	case settings.Affinity == proxy.AffinityPrompt:
		return apiError(http.StatusBadRequest, "pool %q takes its keys from prompts, and no text stands for one: see {http.dway.reason} of a real request", view.Name)
	}
	if labels := query["flow"]; len(labels) > 0 {
		if settings.Balancer.Fair == (balancer.Fairness{}) {
			return apiError(http.StatusBadRequest, "pool %q has no fair queue, so its requests have no flow", view.Name)
		}
		var known bool
		if request.Flow, known = pool.Balancer.KnownFlow(labels...); !known {
			return apiError(http.StatusNotFound, "pool %q knows no such flow: give a name from its flows, and a second flow= for the second level", view.Name)
		}
	}
	return writeJSON(w, poolview.NewExplanation(&view, int(request.Class), pool.Explain(request)))
}
