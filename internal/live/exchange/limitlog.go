package exchange

import (
	"context"
	"log/slog"
	"time"

	"github.com/dwaylb/dway/balancer"
)

// A limit moves often, above all while it is probed. It is worth a line once it is this many times
// higher or lower than in the last.
const notable = 2

// logLimits tells the operator when automatic limits appear, move far or end. Requests may wait or be
// refused because of one, and nothing else in a log would say why.
func logLimits(ctx context.Context, settings *Settings, b *balancer.Balancer) {
	logger, logged := settings.logger(), map[string]int{}
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		next := map[string]int{}
		for _, s := range b.Status().Servers {
			was := logged[s.Address]
			if next[s.Address] = was; max(s.Limit, was) < notable*min(s.Limit, was) || s.Limit == was {
				continue
			}
			level, message := slog.LevelInfo, "an upstream's automatic limit has risen"
			switch {
			case s.Limit == 0:
				message = "an upstream has no automatic limit any more"
			case was == 0 || s.Limit < was:
				level, message = slog.LevelWarn, "an upstream slows under load, so its automatic limit has fallen"
			}
			next[s.Address] = s.Limit
			logger.Log(ctx, level, message, "pool", settings.Name, "upstream", s.Address, "limit", s.Limit, "was", was)
		}
		logged = next
	}
}
