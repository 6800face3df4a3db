package locking

import (
	"context"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/filter"
)

// Query runs a query, and records the keys that it asked for in vain.
func (a *Absence) Query(ctx context.Context, session adapters.Session, c *collection.Collection, req adapters.QueryRequest) error {
	if a != nil && !req.SkipLocked {
		if asked := filter.KeysAskedFor(c.Schema, &req.Where); asked.OnlyKey || asked.Named != nil {
			return a.queryKeys(ctx, session, c, req, asked)
		}
	}
	return filter.Query(ctx, session, req)
}

// queryKeys is Query for a filter that asks about keys.
func (a *Absence) queryKeys(
	ctx context.Context, session adapters.Session, c *collection.Collection, req adapters.QueryRequest, asked filter.AskedKeys,
) error {
	read := keyRange{schema: c.Schema, where: req.Where, ordering: req.OrderBy, after: req.After}
	found, count, room, yield := map[keyHash]bool{}, 0, len(asked.Named)+maxFoundInRanges-a.found, req.Yield
	req.Yield = func(record adapters.Record) error {
		if count++; count <= room {
			found[hashOf(c, c.Schema.Key(record))] = true
		}
		if count == 1 && req.Offset > 0 { // nothing is known of the keys that were passed over
			read.after = filter.Place(req.OrderBy, record)
		}
		if count == req.Limit {
			read.last = filter.Place(req.OrderBy, record)
		}
		return yield(record)
	}
	if err := filter.Query(ctx, session, req); err != nil || count > room || count == 0 && req.Offset > 0 {
		return err
	}
	if read.after != nil || read.last != nil {
		byKey := !slices.ContainsFunc(req.OrderBy, func(o adapters.Order) bool { return o.Column >= c.Schema.KeyColumns })
		if asked.OnlyKey && byKey && (asked.Unnamed || count < len(asked.Named)) {
			a.addRange(c, read, found)
		}
		return nil
	}
	if asked.IsRange() {
		a.addRange(c, read, found)
	}
	missed := slices.DeleteFunc(asked.Named, func(named filter.NamedKey) bool { return found[hashOf(c, named.Key)] })
	return a.addNamed(ctx, session, c, req, missed, true)
}

// Count counts the matches, and records the keys that the count shows to be absent.
func (a *Absence) Count(ctx context.Context, session adapters.Session, c *collection.Collection, req adapters.QueryRequest) (int, error) {
	count, err := filter.Querier(session).Count(ctx, req)
	if a == nil || err != nil {
		return count, err
	}
	return count, a.addCounted(ctx, session, c, req, count)
}

// Sum yields the terms of a sum, and records the keys that are absent as Count does.
func (a *Absence) Sum(ctx context.Context, session adapters.Session, c *collection.Collection, req adapters.QueryRequest) error {
	atLeast, yield := 0, req.Yield
	req.Yield = func(terms adapters.Record) error {
		atLeast = 1
		return yield(terms)
	}
	if err := filter.Query(ctx, session, req); a == nil || err != nil {
		return err
	}
	return a.addCounted(ctx, session, c, req, atLeast)
}

// addCounted follows a request that has matched at least count records, and none if count is zero.
func (a *Absence) addCounted(ctx context.Context, session adapters.Session, c *collection.Collection, req adapters.QueryRequest, count int) error {
	asked := filter.KeysAskedFor(c.Schema, &req.Where)
	if count == 0 && asked.IsRange() {
		a.addRange(c, keyRange{schema: c.Schema, where: req.Where}, nil)
	}
	if count == len(asked.Named) && !asked.Unnamed {
		return nil
	}
	return a.addNamed(ctx, session, c, req, asked.Named, count == 0)
}

// addNamed records which of the keys that a query named are absent. missed means that the query
// matched none of them. A key is looked up if its row may exist and merely fail the rest of the filter.
func (a *Absence) addNamed(
	ctx context.Context, session adapters.Session, c *collection.Collection, req adapters.QueryRequest, named []filter.NamedKey, missed bool,
) error {
	var unsure []adapters.Key
	for _, n := range named {
		if missed && n.Suffices {
			a.Missed(c, n.Key)
		} else {
			unsure = append(unsure, n.Key)
		}
	}
	if unsure == nil {
		return nil
	}
	present, opaque := map[keyHash]bool{}, filter.HasSQL(req.Where) || c.Schema.NativeComparison
	err := session.Get(ctx, adapters.GetRequest{
		Schema: c.Schema, Keys: InOrder(slices.Clone(unsure)), LockTimeout: req.LockTimeout,
		Yield: func(record adapters.Record) error {
			// A row that matches now was added after the query, which saw its key absent.
			present[hashOf(c, c.Schema.Key(record))] = !missed || opaque || !req.Where.Match(record)
			return nil
		},
	})
	if errors.Is(err, contracts.ErrSchema) {
		return nil // the query did not ask for that row
	}
	if err == nil && missed && len(present) > 0 && opaque { // only the database can tell which match now
		err = filter.InStoredOrder(ctx, session, adapters.QueryRequest{Schema: c.Schema, Where: req.Where, LockTimeout: req.LockTimeout},
			func(record adapters.Record) error {
				delete(present, hashOf(c, c.Schema.Key(record)))
				return nil
			})
	}
	for _, key := range unsure {
		if err == nil && !present[hashOf(c, key)] {
			a.Missed(c, key)
		}
	}
	return err
}
