package study

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/dwaylb/dway/cmd/dway/internal/paper/jump"
	"github.com/dwaylb/dway/internal/render/tabular"
)

// The paper does not list the points of its figure of d against lag.
var (
	sweepLoads   = []float64{0.5, 0.75, 0.9, 0.95}
	sweepChoices = []int{2, 3, 4, 8}
	sweepLags    = []int64{0, 500, 1000, 2000, 3000, 4000, 6000, 8000, HerdLag}
)

// SweepLoads returns the loads at which d is set against lag.
func SweepLoads() []float64 { return slices.Clone(sweepLoads) }

// A point is the average over the second half of one run a sixth of the usual
// length. That is 500 mean service times, after as many to settle.
const (
	sweepShortening = 6
	sweepLooks      = 250
)

// Sweep is the average depth against lag, for one load and d.
type Sweep struct {
	Load   float64   `json:"lambda"`
	D      int       `json:"d"`
	Lags   []int64   `json:"lags"`
	Depths []float64 `json:"depths"`
	// Crossover is nil if this d is never worse than d = 2.
	Crossover *Crossover `json:"crossover"`
}

// Crossover is where a larger d becomes worse than d = 2.
type Crossover struct {
	Lag   float64 `json:"lag"`
	Depth float64 `json:"depth"`
}

func (o Options) sweepStage() stage {
	var models []jump.Model
	for _, load := range sweepLoads {
		for _, d := range sweepChoices {
			for _, lag := range sweepLags {
				models = append(models, Key{Load: load, D: d, Lag: lag}.model(o.Jumps/sweepShortening))
			}
		}
	}
	if !o.has(Crossovers) {
		models = nil
	}
	return stage{workOf(models), func(ctx context.Context, r *Results, progress func(int64)) error {
		depths, err := runEach(ctx, models, progress, func(ctx context.Context, i int) (float64, error) {
			// The same arrivals throughout take most of the noise out of the gaps between curves.
			m, seed := models[i], jump.Seed{User: o.Seed, Stream: Crossovers}
			timeline, err := jump.Watch(ctx, m, seed, jump.Span{Start: m.Jumps / 2, End: m.Jumps}, sweepLooks)
			if err != nil {
				return 0, err
			}
			return tabular.Round(stat.Mean(timeline.Average(jump.AllClasses), nil), decimals), nil
		})
		var twoChoices []float64
		for i := 0; i+len(sweepLags) <= len(depths); i += len(sweepLags) {
			sweep := Sweep{Load: models[i].Load, D: models[i].Choices, Lags: slices.Clone(sweepLags), Depths: depths[i : i+len(sweepLags)]}
			if sweep.D == 2 {
				twoChoices = sweep.Depths
			}
			sweep.Crossover = sweep.crossing(twoChoices)
			r.Crossovers = append(r.Crossovers, sweep)
		}
		return err
	}}
}

// crossing interpolates the lag at which the sweep first rises above a rival.
func (s Sweep) crossing(rival []float64) *Crossover {
	for i := 1; i < len(s.Lags); i++ {
		if before, after := s.Depths[i-1]-rival[i-1], s.Depths[i]-rival[i]; before <= 0 && after > 0 {
			part := before / (before - after)
			return &Crossover{
				Lag:   tabular.Round(float64(s.Lags[i-1])+part*float64(s.Lags[i]-s.Lags[i-1]), 0),
				Depth: tabular.Round(s.Depths[i-1]+part*(s.Depths[i]-s.Depths[i-1]), decimals),
			}
		}
	}
	return nil
}
