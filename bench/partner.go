package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
)

// partner is a second process of this program, which takes part in contests. It is sent
// the backend's URL and then one contest after another, and answers each with its tally.
type partner struct {
	process *exec.Cmd
	in      io.WriteCloser
	out     *json.Decoder
}

func startPartner(ctx context.Context, b *backend) (*partner, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p := &partner{process: exec.CommandContext(ctx, self, "-partner")}
	p.process.Stderr = os.Stderr
	if p.in, err = p.process.StdinPipe(); err != nil {
		return nil, err
	}
	out, err := p.process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	p.out = json.NewDecoder(out)
	if err := p.process.Start(); err != nil {
		return nil, err
	}
	if err := json.NewEncoder(p.in).Encode(b.url); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

// runBeside runs a contest here, while the partner runs as many further callers.
func (p *partner) runBeside(ctx context.Context, r *repokitContender, ours contest) (tally, error) {
	theirs := ours
	theirs.First += ours.Callers
	if err := json.NewEncoder(p.in).Encode(theirs); err != nil {
		return tally{}, err
	}
	here, err := ours.run(ctx, r)
	var there tally
	err = errors.Join(err, p.out.Decode(&there))
	return here.plus(there), err
}

func (p *partner) Close() error { return errors.Join(p.in.Close(), p.process.Wait()) }

// bePartner is the other end of a partner. It returns when its input ends.
func bePartner(ctx context.Context, in io.Reader, out io.Writer) (err error) {
	orders := json.NewDecoder(in)
	var url string
	if err := orders.Decode(&url); err != nil {
		return err
	}
	r, err := openRepokit(ctx, url)
	if err != nil {
		return err
	}
	defer closeInto(&err, r)
	for orders.More() {
		var c contest
		if err := orders.Decode(&c); err != nil {
			return err
		}
		made, err := c.run(ctx, r)
		if err != nil {
			return err
		}
		if err := json.NewEncoder(out).Encode(made); err != nil {
			return err
		}
	}
	return nil
}
