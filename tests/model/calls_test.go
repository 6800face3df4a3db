package model

import (
	"context"
	"errors"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var atomically = contracts.BatchOptions{RequireAtomic: true}

// call is one write, which can be made alone or in a batch. It uses the fields that its op takes.
type call[T any, K comparable] struct {
	op     contracts.Op
	entity *T
	key    K
	change func(*T) error
}

// run makes the call alone. Only a Mutate returns an entity.
func (c call[T, K]) run(ctx context.Context, w contracts.Writer[T, K]) (*T, error) {
	switch c.op {
	case contracts.OpAdd:
		return nil, w.Add(ctx, c.entity)
	case contracts.OpUpdate:
		return nil, w.Update(ctx, c.entity)
	case contracts.OpUpsert:
		return nil, w.Upsert(ctx, c.entity)
	case contracts.OpDelete:
		return nil, w.Delete(ctx, c.entity)
	case contracts.OpDeleteByKey:
		return nil, w.DeleteByKey(ctx, c.key)
	default:
		return w.Mutate(ctx, c.key, c.change)
	}
}

func (c call[T, K]) queue(batch contracts.IBatchSet[T, K]) contracts.IBatchSet[T, K] {
	switch c.op {
	case contracts.OpAdd:
		return batch.Add(c.entity)
	case contracts.OpUpdate:
		return batch.Update(c.entity)
	case contracts.OpUpsert:
		return batch.Upsert(c.entity)
	case contracts.OpDelete:
		return batch.Delete(c.entity)
	case contracts.OpDeleteByKey:
		return batch.DeleteByKey(c.key)
	default:
		return batch.Mutate(c.key, c.change)
	}
}

// route is a way to make one write. All give the same result.
type route string

var routes = []route{"alone", "best-effort batch", "atomic batch"}

func (c call[T, K]) by(ctx context.Context, r route, w contracts.Writer[T, K]) (err error) {
	if r == "alone" {
		_, err = c.run(ctx, w)
	} else {
		_, err = c.queue(w.Batch()).Save(ctx, contracts.BatchOptions{RequireAtomic: r == "atomic batch"})
	}
	return err
}

// reading is a way to get the answer to a query.
type reading string

var readings = []reading{"find", "stream", "pages"}

// read returns the answer to a query. For pages, the limit is the size of each, and all are read.
func read[T any, K comparable](ctx context.Context, how reading, r contracts.Reader[T, K], q query.Query) (found []*T, err error) {
	switch how {
	case "find":
		return r.Find(ctx, q)
	case "stream":
		for entity, err := range r.Stream(ctx, q) {
			if err != nil {
				return nil, err
			}
			found = append(found, entity)
		}
		return found, nil
	}
	for range 100 {
		page, err := r.Page(ctx, q)
		found = append(found, page.Items...)
		if q.After = page.Next; err != nil || q.After == "" {
			return found, err
		}
	}
	return nil, errors.New("the pages do not end")
}

// errorOf drops a call's result.
func errorOf[V any](_ V, err error) error { return err }

// refusal is what a function returns that fails on purpose, or does not.
func refusal(refuse bool) error {
	if refuse {
		return errRefused
	}
	return nil
}

// unless drops an error of the given kind.
func unless(err, kind error) error {
	if errors.Is(err, kind) {
		return nil
	}
	return err
}
