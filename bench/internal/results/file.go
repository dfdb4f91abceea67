// Package results keeps the comparison's raw figures, and judges them against targets.
package results

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/dwaylb/dway/internal/outfile"
)

// Version changes if a field is removed or changes its meaning.
const Version = 1

// File is everything measured.
type File struct {
	Version   int        `json:"version"`
	Machine   string     `json:"machine"`
	Scenarios []Scenario `json:"scenarios"`
}

// Scenario is the runs under one set of conditions.
type Scenario struct {
	Name string `json:"name"`
	// Conditions are as they were run, flags included.
	Conditions string `json:"conditions"`
	// Event is the burst or the fault.
	Event Span  `json:"event_s,omitzero"`
	Runs  []Run `json:"runs"`
}

// Span is in seconds from the start of a run.
type Span struct {
	From float64 `json:"from"`
	To   float64 `json:"to"`
}

// Run is one contestant's turn at a scenario.
type Run struct {
	Contestant string `json:"contestant"`
	// Peer is false for dway.
	Peer bool `json:"peer"`
	// Repeat counts from 0. Runs of one repeat had the same arrivals or, in a closed loop, took turns.
	Repeat  int       `json:"repeat"`
	Seed    uint64    `json:"seed"`
	Started time.Time `json:"started"`
	Program string    `json:"program"`
	// Overloaded says that the machine, and not only the policy, shaped the figures.
	Overloaded bool               `json:"overloaded,omitempty"`
	Figures    map[Metric]float64 `json:"figures"`
	// Timeline has one figure for each second, where a scenario has an event.
	Timeline []float64 `json:"timeline,omitempty"`
}

// Load reads a file that [File.Save] wrote.
func Load(path string) (*File, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var file File
	if err := json.Unmarshal(data, &file); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if file.Version != Version {
		return nil, fmt.Errorf("%s has version %d: want %d", path, file.Version, Version)
	}
	return &file, nil
}

// Output is the place of a file that [File.Save] writes.
func Output(path string) outfile.File {
	return outfile.File{Flag: "--out", Path: path, Kind: outfile.Kind{Name: "a file of this benchmark's results", Matches: isResults}}
}

func isResults(content *io.SectionReader) bool {
	var file struct {
		Version   int
		Machine   string
		Scenarios json.RawMessage
	}
	return json.NewDecoder(content).Decode(&file) == nil && file.Version > 0 && file.Machine != "" && file.Scenarios != nil
}

// Save replaces the file in one step, so that an interruption leaves the old one whole.
func (f *File) Save(path string) error {
	data, err := json.MarshalIndent(f, "", " ")
	if err != nil {
		return err
	}
	return Output(path).WriteBytes(append(data, '\n'))
}

// Find returns the scenario of that name, or nil.
func (f *File) Find(name string) *Scenario {
	if i := slices.IndexFunc(f.Scenarios, func(s Scenario) bool { return s.Name == name }); i >= 0 {
		return &f.Scenarios[i]
	}
	return nil
}

// Add merges in a scenario's runs. A contestant's first repeat replaces all its older
// runs, and other conditions replace everyone's, so that unlike runs are never averaged.
func (f *File) Add(added Scenario) {
	kept := f.Find(added.Name)
	switch {
	case kept == nil:
		f.Scenarios = append(f.Scenarios, added)
	case kept.Conditions != added.Conditions:
		*kept = added
	default:
		for _, run := range added.Runs {
			if run.Repeat == 0 {
				kept.Runs = slices.DeleteFunc(kept.Runs, func(old Run) bool { return old.Contestant == run.Contestant })
			}
			kept.Runs = append(kept.Runs, run)
		}
	}
}

// Replace puts each run in the place of that contestant's run of the same repeat.
func (f *File) Replace(again Scenario) {
	kept := f.Find(again.Name).Runs
	for _, run := range again.Runs {
		for i, old := range kept {
			if old.Contestant == run.Contestant && old.Repeat == run.Repeat {
				kept[i] = run
			}
		}
	}
}
