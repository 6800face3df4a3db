package json

import (
	"context"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
)

// Write locks every collection and tries every operation before it stores any,
// so that only a failing disk can stop it between two collections.
func (a *adapter) Write(ctx context.Context, req adapters.WriteRequest) error {
	shares, err := a.split(req.Ops)
	if err != nil {
		return err
	}
	w := newWait(req.LockTimeout, a.closed)
	for _, s := range shares {
		current, err := s.collection.lockToWrite(ctx, w)
		if err != nil {
			return err
		}
		defer s.collection.release()
		s.draft = newDraft(s.collection, current)
	}
	for _, s := range shares {
		if err := s.try(ctx); err != nil {
			abandon(shares)
			return err
		}
	}
	for i, s := range shares {
		if _, err := s.collection.publish(s.collection.commit(s.draft)); err != nil {
			abandon(shares[i:])
			return err
		}
		for _, step := range s.steps {
			step.op.Stored = step.op.Err == nil
		}
	}
	for _, s := range shares {
		s.collection.foldIfDue()
	}
	return nil
}

// share is one collection's part of a write.
type share struct {
	collection *collection
	steps      []step
	draft      *draft
}

type step struct {
	op   *adapters.Op
	view *view
}

// split groups operations by collection, in the order in which all processes lock them.
func (a *adapter) split(ops []adapters.Op) ([]*share, error) {
	var shares []*share
	for i := range ops {
		v, err := a.view(ops[i].Schema)
		if err != nil {
			return nil, err
		}
		at, found := slices.BinarySearchFunc(shares, v.collection, func(s *share, c *collection) int {
			return strings.Compare(s.collection.paths.file, c.paths.file)
		})
		if !found {
			shares = slices.Insert(shares, at, &share{collection: v.collection})
		}
		shares[at].steps = append(shares[at].steps, step{&ops[i], v})
	}
	return shares, nil
}

func (s *share) try(ctx context.Context) error {
	for i, step := range s.steps {
		if i%checkEvery == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		step.op.Err = s.draft.apply(step.op, step.view.codec)
	}
	return nil
}

// abandon takes back the failures too, as they may rest on operations that were not stored.
func abandon(shares []*share) {
	for _, s := range shares {
		for _, step := range s.steps {
			step.op.Err, step.op.Actual = nil, adapters.Value{}
		}
	}
}
