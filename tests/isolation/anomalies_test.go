package isolation

import (
	"context"
	"errors"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// anomalies has the table's rows.
var anomalies = map[string]anomaly{
	"Dirty read":                      dirtyRead,
	"Dirty write":                     dirtyWrite,
	"Lost update":                     lostUpdate,
	"Lost update, no token":           lostUpdateWithoutToken,
	"Read skew":                       readSkew,
	"Write skew, same question":       writeSkew(query.Eq("room", 7), query.Eq("room", 7)),
	"Write skew, different questions": writeSkew(query.Eq("room", 7), query.Eq("night", 1)),
	"Phantom":                         phantom,
}

// uncommitted sets the amount of a to 1, and pauses before it commits 2.
func uncommitted(s *scene) role {
	return role{modes[plain], s.items, s.items, func(ctx context.Context, d side, pause func()) error {
		if err := d.items.Upsert(ctx, &item{ID: "a", Amount: 1}); err != nil {
			return err
		}
		pause()
		return d.items.Upsert(ctx, &item{ID: "a", Amount: 2})
	}}
}

func dirtyRead(s *scene) (seen bool, err error) {
	err = s.meet(uncommitted(s), role{s.mode, s.items, s.elsewhere, func(ctx context.Context, d side, _ func()) error {
		a, err := d.items.Get(ctx, "a")
		seen = seen || err == nil && a.Amount == 1
		return err
	}})
	return seen, err
}

func dirtyWrite(s *scene) (bool, error) {
	err := s.meet(uncommitted(s), role{s.mode, s.items, s.items, func(ctx context.Context, d side, _ func()) error {
		return d.items.Upsert(ctx, &item{ID: "a", Amount: 3})
	}})
	return s.cutIn, err
}

func lostUpdate(s *scene) (bool, error) {
	increments := 2
	increment := role{s.mode, s.items, s.items, func(ctx context.Context, d side, pause func()) error {
		a, err := d.items.Get(ctx, "a")
		if err != nil {
			return err
		}
		pause()
		a.Amount++
		return d.items.Update(ctx, a)
	}}
	// An update that is refused is not lost. Outside a transaction, nothing runs it again.
	if err := s.meet(increment, increment); errors.Is(err, contracts.ErrConflict) {
		increments--
	} else if err != nil {
		return false, err
	}
	a, err := s.first.items.Get(s.ctx, "a")
	return err == nil && a.Amount != increments, err
}

func lostUpdateWithoutToken(s *scene) (bool, error) {
	increment := role{s.mode, s.bareItems, s.bareItems, func(ctx context.Context, d side, pause func()) error {
		a, err := d.bareItems.Get(ctx, "a")
		if err != nil {
			return err
		}
		pause()
		a.Amount++
		return d.bareItems.Update(ctx, a)
	}}
	if err := s.meet(increment, increment); err != nil {
		return false, err
	}
	a, err := s.first.bareItems.Get(s.ctx, "a")
	return err == nil && a.Amount != 2, err
}

// readSkew adds up two amounts, while a transfer between them keeps their sum at 0.
func readSkew(s *scene) (seen bool, err error) {
	audit := role{s.mode, s.items, s.elsewhere, func(ctx context.Context, d side, pause func()) error {
		sum := 0
		for _, key := range []string{"a", "b"} {
			found, err := d.items.Get(ctx, key)
			if err != nil {
				return err
			}
			sum += found.Amount
			pause()
		}
		seen = seen || sum != 0
		return nil
	}}
	transfer := role{s.writerMode, s.items, s.items, func(ctx context.Context, d side, _ func()) error {
		both := d.items.Batch().Upsert(&item{ID: "a", Amount: -5}, &item{ID: "b", Amount: 5})
		_, err := both.Save(ctx, contracts.BatchOptions{RequireAtomic: true})
		return err
	}}
	err = s.meet(audit, transfer)
	return seen, err
}

// writeSkew has each caller read an item of its own, and then book room 7 for night 1 unless its filter shows a booking.
func writeSkew(first, second query.Filter) anomaly {
	return func(s *scene) (bool, error) {
		book := func(own string, taken query.Filter) role {
			return role{s.mode, s.items, s.items, func(ctx context.Context, d side, pause func()) error {
				if _, err := d.items.Get(ctx, own); err != nil {
					return err
				}
				pause()
				if n, err := d.items.Count(ctx, taken); err != nil || n > 0 {
					return err
				}
				pause()
				return d.items.Add(ctx, &item{ID: "booking of " + own, Room: 7, Night: 1})
			}}
		}
		if err := s.meet(book("a", first), book("b", second)); err != nil {
			return false, err
		}
		n, err := s.first.items.Count(s.ctx, query.Eq("room", 7))
		return n != 1, err
	}
}

func phantom(s *scene) (seen bool, err error) {
	askTwice := role{s.mode, s.items, s.elsewhere, func(ctx context.Context, d side, pause func()) error {
		inRoom := query.Query{Where: query.Eq("room", 7)}
		before, err := d.items.Find(ctx, inRoom)
		if err != nil {
			return err
		}
		pause()
		after, err := d.items.Find(ctx, inRoom)
		seen = seen || err == nil && len(after) != len(before)
		return err
	}}
	err = s.meet(askTwice, role{s.writerMode, s.items, s.items, func(ctx context.Context, d side, _ func()) error {
		return d.items.Add(ctx, &item{ID: "booking", Room: 7})
	}})
	return seen, err
}
