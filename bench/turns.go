package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
)

// errNoMoreTurns ends a run that takes turns with another.
var errNoMoreTurns = errors.New("no more turns")

// timing is one sample of a cell, as a run that takes turns reports it.
type timing struct {
	Cell                 string
	Seconds, Allocations float64
	// Again means that the run has been through all its cells before.
	Again bool
}

// turns lets two runs share the machine. A run works only from the byte that gives
// it the turn to the end of its next sample, which it then reports.
type turns struct {
	in    io.Reader
	out   io.Writer
	again bool
}

type (
	turnsKey struct{}
	cellKey  struct{}
)

// inCell names the cell that the samples under a context belong to. Others are not compared.
func inCell(ctx context.Context, name string) context.Context {
	return context.WithValue(ctx, cellKey{}, name)
}

// handOver reports a sample and waits for the next turn, if this run takes turns.
func handOver(ctx context.Context, spent cost) error {
	t, takesTurns := ctx.Value(turnsKey{}).(*turns)
	cell, named := ctx.Value(cellKey{}).(string)
	if !takesTurns || !named {
		return nil
	}
	if err := json.NewEncoder(t.out).Encode(timing{cell, spent.seconds, spent.allocations, t.again}); err != nil {
		return err
	}
	return t.await()
}

func (t *turns) await() error {
	_, err := io.ReadFull(t.in, make([]byte, 1))
	if errors.Is(err, io.EOF) {
		return errNoMoreTurns
	}
	return err
}

// run repeats the benchmark, for repokit alone, until its input ends.
func (t *turns) run(ctx context.Context, cfg config) error {
	ctx, cfg.contenders = context.WithValue(ctx, turnsKey{}, t), []string{subject}
	err := t.await()
	for ; err == nil; t.again = true {
		err = run(ctx, cfg, io.Discard)
	}
	if errors.Is(err, errNoMoreTurns) {
		return nil
	}
	return err
}
