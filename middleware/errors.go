package middleware

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"

	"github.com/dwaylb/dway/internal/live/refuse"
)

// ErrorHandler is for [net/http/httputil.ReverseProxy.ErrorHandler]. It answers 503
// with Retry-After (or gRPC's UNAVAILABLE) if a [Transport] had no server or no slot for
// the request, 429 (or RESOURCE_EXHAUSTED) if its own flow was to blame for that, 504 after
// another timeout, and otherwise 502. The last two go to the default [slog] logger.
func ErrorHandler(w http.ResponseWriter, r *http.Request, err error) {
	if cause := refuse.Cause(err); cause != nil {
		refuse.Write(w, r, cause)
		return
	}
	if errors.Is(r.Context().Err(), context.Canceled) {
		w.WriteHeader(refuse.StatusClientLeft)
		return
	}
	status := http.StatusBadGateway
	if cause, ok := errors.AsType[net.Error](err); ok && cause.Timeout() {
		status = http.StatusGatewayTimeout
	}
	slog.ErrorContext(r.Context(), "dway: proxying failed", "status", status, "error", err)
	http.Error(w, http.StatusText(status), status)
}
