package engine

import (
	"context"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// queryNotingAbsence runs a query, and notes the keys that it asked for in vain.
func (t *transaction) queryNotingAbsence(ctx context.Context, session adapters.Session, c *Collection, req adapters.QueryRequest) error {
	if t.request.ReadOnly || req.SkipLocked {
		return querierOf(session).Query(ctx, req)
	}
	asked := c.keysAskedFor(&req.Where)
	if !asked.onlyKey && asked.named == nil {
		return querierOf(session).Query(ctx, req)
	}
	read := keyRange{schema: c.schema, where: req.Where, ordering: req.OrderBy, after: req.After}
	found, count, room, yield := map[keyHash]bool{}, 0, len(asked.named)+maxFoundInRanges-t.absence.found, req.Yield
	req.Yield = func(record adapters.Record) error {
		if count++; count <= room {
			found[c.hash(c.schema.Key(record))] = true
		}
		if count == req.Limit {
			read.last = place(req.OrderBy, record)
		}
		return yield(record)
	}
	if err := querierOf(session).Query(ctx, req); err != nil || count > room {
		return err
	}
	if read.after != nil || read.last != nil {
		byKey := !slices.ContainsFunc(req.OrderBy, func(o adapters.Order) bool { return o.Column >= c.schema.KeyColumns })
		if asked.onlyKey && byKey && (asked.unnamed || count < len(asked.named)) {
			t.noteRange(read, found)
		}
		return nil
	}
	if asked.isRange() {
		t.noteRange(read, found)
	}
	missed := slices.DeleteFunc(asked.named, func(named namedKey) bool { return found[c.hash(named.key)] })
	return t.noteNamed(ctx, session, c, req, missed, true)
}

// noteCount notes the keys that a count has shown to be absent, or may have.
func (t *transaction) noteCount(ctx context.Context, session adapters.Session, c *Collection, req adapters.QueryRequest, count int) error {
	if t.request.ReadOnly {
		return nil
	}
	asked := c.keysAskedFor(&req.Where)
	if count == 0 && asked.isRange() {
		t.noteRange(keyRange{schema: c.schema, where: req.Where}, nil)
	}
	if count == len(asked.named) && !asked.unnamed {
		return nil
	}
	return t.noteNamed(ctx, session, c, req, asked.named, count == 0)
}

// noteNamed notes which of the keys that a query named are absent. missed means that it
// matched none of them. Where that may have had another reason, the key is looked up.
func (t *transaction) noteNamed(
	ctx context.Context, session adapters.Session, c *Collection, req adapters.QueryRequest, named []namedKey, missed bool,
) error {
	var unsure []adapters.Key
	for _, n := range named {
		if missed && n.suffices {
			t.noteAbsent(c, n.key)
		} else {
			unsure = append(unsure, n.key)
		}
	}
	if unsure == nil {
		return nil
	}
	present := map[keyHash]bool{}
	err := session.Get(ctx, adapters.GetRequest{
		Schema: c.schema, Keys: inKeyOrder(slices.Clone(unsure)), LockTimeout: req.LockTimeout,
		Yield: func(record adapters.Record) error {
			// One that matches after all has been added since.
			present[c.hash(c.schema.Key(record))] = !missed || !req.Where.Match(record)
			return nil
		},
	})
	if errors.Is(err, contracts.ErrSchema) {
		return nil // the query did not ask for that row
	}
	for _, key := range unsure {
		if err == nil && !present[c.hash(key)] {
			t.noteAbsent(c, key)
		}
	}
	return err
}
