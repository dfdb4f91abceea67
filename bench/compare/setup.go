package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/prometheus/procfs"

	"github.com/dwaylb/dway/bench/internal/measure"
	"github.com/dwaylb/dway/bench/internal/proxy"
	"github.com/dwaylb/dway/bench/internal/render"
	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/bench/internal/scenario"
	"github.com/dwaylb/dway/internal/outfile"
)

// newRunner checks the installed programs first, since building Caddy can take minutes.
func newRunner(ctx context.Context, o options, scenarios []*scenario.Scenario, buildDir string, progress io.Writer) (measure.Runner, error) {
	r := measure.Runner{Programs: proxy.Programs{}, Versions: map[proxy.Program]string{}, Seed: o.seed}
	need := func(program proxy.Program) (err error) {
		switch {
		case r.Programs[program] != "":
			return nil
		case *o.paths[program] != "":
			r.Programs[program], err = filepath.Abs(*o.paths[program])
		case program == proxy.Caddy:
			fmt.Fprintln(progress, "Building Caddy.")
			r.Programs[program], err = proxy.Build(ctx, string(proxy.Caddy), buildDir)
		default:
			r.Programs[program], err = proxy.Find(program)
		}
		if err == nil {
			r.Versions[program], err = r.Programs.Version(ctx, program)
		}
		return err
	}
	needsCaddy := false
	for _, s := range scenarios {
		for _, c := range s.Contestants {
			var err error
			switch {
			case c.Shares:
				needsCaddy, err = true, need(proxy.Redis)
			case c.Program == proxy.Caddy:
				needsCaddy = true
			default:
				if err = need(c.Program); err == nil {
					err = measure.Entry{Scenario: s, Contestant: c}.ProxyConfig().CheckVersion(r.Versions[c.Program])
				}
			}
			if err != nil {
				return r, err
			}
		}
	}
	if needsCaddy {
		return r, need(proxy.Caddy)
	}
	return r, nil
}

// checkOutputs finds out before anything is built or run that a file in --out is in the way.
func checkOutputs(o options, stdout io.Writer) error {
	if _, err := os.Stat(o.out); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	command := outfile.Command{Inputs: []string{o.trace}, Stdin: os.Stdin}
	command.Stdout, _ = stdout.(*os.File)
	var files []outfile.File
	if !o.plan || o.render {
		files = render.Outputs(o.out, scenario.All(scenario.SyntheticTrace()))
	}
	if !o.plan && !o.render {
		files = append(files, results.Output(o.rawPath()))
	}
	if o.cores > 0 && !o.render {
		files = append(files, o.costsFile())
	}
	return command.Check(files...)
}

// openResults returns the results to add to. Without --merge or --redo it sets older ones aside.
func openResults(o options, progress io.Writer) (*results.File, error) {
	fresh := &results.File{Version: results.Version, Machine: machine()}
	info, err := os.Stat(o.rawPath())
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fresh, os.MkdirAll(o.out, 0o755)
	case err != nil:
		return nil, err
	case !o.merge && !o.redo:
		aside := filepath.Join(o.out, "results-"+info.ModTime().UTC().Format(stampLayout)+".json")
		if err := (outfile.Command{}).Check(results.Output(aside)); err != nil {
			return nil, err
		}
		fmt.Fprintf(progress, "The earlier results are now in %s.\n", aside)
		return fresh, os.Rename(o.rawPath(), aside)
	}
	file, err := results.Load(o.rawPath())
	if err == nil && file.Machine != fresh.Machine {
		err = fmt.Errorf("%s is from %s, and this is %s: use another --out", o.rawPath(), file.Machine, fresh.Machine)
	}
	return file, err
}

const stampLayout = time.DateOnly + "T150405"

func machine() string {
	model := runtime.GOARCH
	if proc, err := procfs.NewDefaultFS(); err == nil {
		if cpus, err := proc.CPUInfo(); err == nil && len(cpus) > 0 && cpus[0].ModelName != "" {
			model = cpus[0].ModelName
		}
	}
	return fmt.Sprintf("%d cores of %s, Linux, %s", runtime.NumCPU(), model, runtime.Version())
}
