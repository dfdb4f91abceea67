package advice

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/bench/internal/scenario"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

// Forecast is the mean latency that `dway advise` prints, and the range that it gives for
// the round trip, unless it is told that. All are in ms.
type Forecast struct{ Mean, Low, High float64 }

// Miss returns the forecast's error in percent, or 0 if the real mean is within the range.
func (f Forecast) Miss(measured float64) float64 {
	if f.Low <= measured && measured <= f.High {
		return 0
	}
	return 100 * max(f.Mean/measured-1, 1-f.Mean/measured)
}

// Predict asks the dway command about a contestant that is dway or least_conn. It gives every
// option as a flag, which leaves nothing to search for.
func Predict(ctx context.Context, dway string, s *scenario.Scenario, c scenario.Contestant, schedule testbed.Schedule) (Forecast, error) {
	options, err := optionFlags(c)
	if err != nil {
		return Forecast{}, fmt.Errorf("predicting %s in %s: %w", c.Name, s.Name, err)
	}
	a, err := ask(ctx, dway, s, schedule, options...)
	if err != nil {
		return Forecast{}, err
	}
	if len(a.Gains) == 0 {
		return Forecast{}, fmt.Errorf("dway advise gives no mean for %s in %s", c.Name, s.Name)
	}
	of := func(leastConn, dway float64) float64 {
		if c.Peer() {
			return leastConn
		}
		return dway
	}
	mean := of(a.Gains[0].LeastConn, a.Gains[0].Dway) // Both lists begin with the mean.
	if ranges := a.Unknown["round_trip_ms"].Ranges; len(ranges) > 0 {
		return Forecast{mean, of(ranges[0].LeastConn.Low, ranges[0].Dway.Low), of(ranges[0].LeastConn.High, ranges[0].Dway.High)}, nil
	}
	return Forecast{mean, mean, mean}, nil
}

// optionFlags reads dway's options from the very lines that Caddy gets.
func optionFlags(c scenario.Contestant) (flags []string, err error) {
	var config balancer.Config
	for _, line := range c.DwayBlock() {
		words := strings.Fields(line)
		i := slices.IndexFunc(option.All, func(o option.Option[balancer.Config]) bool { return o.Directive == words[0] })
		switch {
		case i >= 0:
			err = option.All[i].Read(&config, words[1:])
		case words[0] != "priority" && words[0] != "weights": // which the scenario's own flags give
			err = errors.New("want one of the balancer's options, priority or weights")
		}
		if err != nil {
			return nil, fmt.Errorf("%q: %w", line, err)
		}
	}
	for _, o := range option.All {
		if o.Name != "classes" && option.All.Applies(o, config) {
			flags = append(flags, "--"+o.Flag()+"="+o.Format(config))
		}
	}
	if c.Reports {
		flags = append(flags, "--reports=response")
	}
	return flags, nil
}
