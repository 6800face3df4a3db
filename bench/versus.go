package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// tolerance is the ratio from which the checkout counts as slower.
const tolerance = 1.05

// A bout is one workload or study, run in turns by a new process of each build.
type bout struct {
	backend, workload, context string
	share                      float64 // of the time
	study                      bool    // it has several cells, one after another
}

// bouts has each workload twice, so that no cell rests on one process and one table.
func bouts(cfg config) (all []bout) {
	add := func(name, kind string, share float64, study bool) {
		for _, backend := range cfg.backends {
			if share > 0 && slices.Contains(cfg.workloads, name) {
				all = append(all, bout{backend, name, kind, share, study})
			}
		}
	}
	for range 2 {
		for _, kind := range cfg.contexts {
			for _, w := range workloads {
				add(w.name, kind, 1, false)
			}
		}
	}
	for _, s := range studies {
		add(s.name, background, s.share, true)
	}
	return all
}

// cell holds the samples of the base and of the checkout. Those at one index were taken side by side.
type cell struct {
	backend, name string
	samples       [2][]timing
}

// versus times this build against another, and prints each cell.
func versus(ctx context.Context, cfg config, out io.Writer) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	all, shares, end := bouts(cfg), 0.0, time.Now().Add(cfg.time)
	for _, b := range all {
		shares += b.share
	}
	var cells []cell
	for _, b := range all {
		log.Printf("%s: %s, %s context", b.backend, b.workload, b.context)
		samples, err := b.run(ctx, cfg, [2]string{cfg.base, self}, time.Duration(float64(time.Until(end))*b.share/shares))
		if err != nil {
			return fmt.Errorf("%s: %s: %w", b.backend, b.workload, err)
		}
		cells, shares = collect(cells, b.backend, samples), shares-b.share
	}
	for _, backend := range cfg.backends {
		var rows [][]string
		for _, c := range cells {
			if c.backend == backend {
				rows = append(rows, c.row())
			}
		}
		printTable(out, "The checkout over the base, on "+backend, []string{
			"cell", "base", "checkout", "ratio", "95% interval", "pairs", "allocations", fmt.Sprintf("≤ %g", tolerance),
		}, rows)
	}
	return nil
}

// run takes samples in shuffled pairs until the time is up, and each cell has a pair.
func (b bout) run(ctx context.Context, cfg config, programs [2]string, limit time.Duration) (samples [2][]timing, err error) {
	end := time.Now().Add(limit)
	args := []string{"-turns", "-backends", b.backend, "-workloads", b.workload, "-contexts", b.context,
		fmt.Sprint("-durable=", cfg.durable), fmt.Sprint("-tiny=", cfg.tiny)}
	var sides [2]*side
	for i, program := range programs {
		if sides[i], err = startSide(ctx, program, args); err != nil {
			return samples, err
		}
		defer closeInto(&err, sides[i])
	}
	for complete := false; !complete || time.Now().Before(end); {
		for _, i := range rand.Perm(len(sides)) {
			sample, err := sides[i].turn()
			if err != nil {
				return samples, err
			}
			samples[i], complete = append(samples[i], sample), sample.Again || !b.study
		}
	}
	return samples, nil
}

// side is a process that takes turns.
type side struct {
	cmd     *exec.Cmd
	in      io.WriteCloser
	samples *json.Decoder
	log     strings.Builder
}

func startSide(ctx context.Context, program string, args []string) (s *side, err error) {
	s = &side{cmd: exec.CommandContext(ctx, program, args...)}
	if s.in, err = s.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	out, err := s.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	s.samples, s.cmd.Stderr, s.cmd.Cancel = json.NewDecoder(out), &s.log, s.in.Close // so that it removes its database
	return s, s.cmd.Start()
}

func (s *side) turn() (sample timing, err error) {
	if _, err = s.in.Write([]byte{'\n'}); err == nil {
		err = s.samples.Decode(&sample)
	}
	return sample, err
}

func (s *side) Close() error {
	if err := errors.Join(s.in.Close(), s.cmd.Wait()); err != nil {
		return fmt.Errorf("%s: %w\n%s", s.cmd.Path, err, &s.log)
	}
	return nil
}

// collect adds a bout's samples to their cells, but for those that have no partner.
func collect(cells []cell, backend string, samples [2][]timing) []cell {
	waiting := map[string][]timing{}
	for _, base := range samples[0] {
		waiting[base.Cell] = append(waiting[base.Cell], base)
	}
	for _, sample := range samples[1] {
		partners := waiting[sample.Cell]
		if len(partners) == 0 {
			continue
		}
		i := slices.IndexFunc(cells, func(c cell) bool { return c.backend == backend && c.name == sample.Cell })
		if i < 0 {
			i, cells = len(cells), append(cells, cell{backend: backend, name: sample.Cell})
		}
		cells[i].samples = [2][]timing{append(cells[i].samples[0], partners[0]), append(cells[i].samples[1], sample)}
		waiting[sample.Cell] = partners[1:]
	}
	return cells
}

func (c cell) row() []string {
	base, checkout := c.samples[0], c.samples[1]
	ratios := make([]float64, len(base))
	for i := range ratios {
		ratios[i] = checkout[i].Seconds / base[i].Seconds
	}
	seconds := func(samples []timing) string {
		return fmt.Sprintf("%.2f µs", 1e6*median(each(samples, func(t timing) float64 { return t.Seconds })))
	}
	allocations := func(samples []timing) float64 {
		return median(each(samples, func(t timing) float64 { return t.Allocations }))
	}
	low, high := interval(ratios)
	outcome := "unsure"
	switch {
	case len(ratios) < 6:
		outcome = "too few pairs"
	case high <= tolerance:
		outcome = "met"
	case low > tolerance:
		outcome = "**missed**"
	}
	return []string{
		c.name, seconds(base), seconds(checkout), fmt.Sprintf("%.3f", median(ratios)), fmt.Sprintf("%.3f to %.3f", low, high),
		fmt.Sprint(len(ratios)), fmt.Sprintf("%.0f, %.0f", allocations(base), allocations(checkout)), outcome,
	}
}
