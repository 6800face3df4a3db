package conformance

import (
	"context"
	"database/sql"
	"errors"
	"strconv"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

var retryKeyRules = []rule{
	{text: "a retry stores lines from outside with the new integer key of their order", with: features{atomicBatch}, check: func(t *trial) {
		type serial int64
		checkLines(t, "same", func(id int64) int64 { return id })
		checkLines(t, "narrow", func(id int64) int16 { return int16(id) }) //nolint:gosec // the keys are small
		checkLines(t, "named", func(id int64) serial { return serial(id) })
		checkLines(t, "pointer", func(id int64) *int64 { return &id })
		checkLines(t, "null", func(id int64) sql.NullInt64 { return sql.NullInt64{Int64: id, Valid: true} })
		checkLines(t, "text", func(id int64) string { return strconv.FormatInt(id, 10) })
	}},
	{text: "a retry stores lines from outside with the new UUID or string key of their order", with: features{atomicBatch}, check: func(t *trial) {
		checkLines(t, "uuid", func(id uuid.UUID) uuid.UUID { return id })
		checkLines(t, "null", func(id uuid.UUID) uuid.NullUUID { return uuid.NullUUID{UUID: id, Valid: true} })
		checkLines(t, "spelled", uuid.UUID.String)
		checkLines(t, "bytes", func(id uuid.UUID) []byte { return id[:] })
		checkLines(t, "text", func(id string) sql.Null[string] { return sql.Null[string]{V: id, Valid: true} })
		checkLines(t, "parsed", uuid.MustParse)
	}},
	{text: "a retry stores a line whose own key holds the new key of its order", with: features{atomicBatch}, check: func(t *trial) {
		type place struct{ Of, Number int64 }
		type item struct {
			Of     int64 `repo:"key"`
			Number int64 `repo:"key"`
		}
		orders, items := collectionOf[order[int64], int64](t, "order"), collectionOf[item, place](t, "item")
		o, first, second := &order[int64]{}, &item{Number: 1}, &item{Number: 2}
		require.NoError(t, loseTwice(t, orders, func(ctx context.Context, _ int) error {
			require.NoError(t, orders.Add(ctx, o))
			first.Of, second.Of = o.ID, o.ID
			return errorOf(items.Batch().Add(first, second).Save(ctx, allOrNothing))
		}))
		items.holds(item{o.ID, 1}, item{o.ID, 2})
	}},
	{text: "a retry follows generated keys through levels, nested transactions and an attempt that got half way", with: features{atomicBatch}, check: func(t *trial) {
		type remark struct{ ID, LineID, OrderID int64 }
		orders, lines := collectionOf[order[int64], int64](t, "order"), collectionOf[line[int64], int64](t, "line")
		remarks := collectionOf[remark, int64](t, "remark")
		o, ls, rs := &order[int64]{}, []*line[int64]{{}, {}}, []*remark{{}, {}}
		require.NoError(t, loseTwice(t, orders, func(ctx context.Context, attempt int) error {
			require.NoError(t, t.store.Transact(ctx, func(ctx context.Context) error { return orders.Add(ctx, o) }))
			for i, l := range ls[:min(attempt, 2)] {
				if err := t.store.Transact(ctx, func(ctx context.Context) error {
					l.OrderID = o.ID
					err := lines.Add(ctx, l)
					rs[i].LineID, rs[i].OrderID = l.ID, o.ID
					return errors.Join(err, remarks.Add(ctx, rs[i]))
				}); err != nil {
					return err
				}
			}
			return nil
		}))
		remarks.holds(remark{rs[0].ID, ls[0].ID, o.ID}, remark{rs[1].ID, ls[1].ID, o.ID})
	}},
	{text: "a retry does not store a line that has changed in more than the key of its order", with: features{atomicBatch}, check: func(t *trial) {
		orders, lines := collectionOf[order[string], string](t, "order"), collectionOf[line[string], int64](t, "line")
		for name, change := range map[string]func(l *line[string], other string){
			"its quantity":        func(l *line[string], _ string) { l.Quantity++ },
			"another order":       func(l *line[string], other string) { l.OrderID = other },
			"a key of the caller": func(l *line[string], _ string) { l.OrderID = uuid.NewString() },
		} {
			o, other, l := &order[string]{}, &order[string]{}, &line[string]{}
			require.ErrorIs(t, loseTwice(t, orders, func(ctx context.Context, attempt int) error {
				require.NoError(t, errors.Join(orders.Add(ctx, o), orders.Add(ctx, other)))
				if l.OrderID = o.ID; attempt > 1 {
					change(l, other.ID)
				}
				return lines.Add(ctx, l)
			}), contracts.ErrConflict, name)
			lines.holds()
		}
	}},
	{text: "a retry does not take a balance that keeps step with a generated key for a reference", with: features{atomicBatch, tokens}, check: func(t *trial) {
		orders, accounts := collectionOf[order[int64], int64](t, "order"), accountsWith(t, "a")
		outside := accounts.get("a")
		require.ErrorIs(t, loseTwice(t, orders, func(ctx context.Context, attempt int) error {
			o := &order[int64]{}
			require.NoError(t, orders.Add(ctx, o))
			if attempt == 1 {
				outside.Balance = o.ID
			} else {
				outside.Balance += max(o.ID-outside.Balance, 1) // a second deposit, which happens to be the step of the key
			}
			return accounts.Update(ctx, outside)
		}), contracts.ErrConflict)
		accounts.holds(untouched("a"))
	}},
}

type order[K comparable] struct{ ID K }

// line refers to its order with a field of type R.
type line[R any] struct {
	ID       int64
	OrderID  R
	Quantity int64
}

// loseTwice runs a transaction whose first two attempts end in a conflict. If the orders are numbered,
// each attempt first adds a higher one, so that its keys differ also where a rollback frees them.
func loseTwice[K comparable](t *trial, orders collection[order[K], K], fn func(ctx context.Context, attempt int) error) error {
	attempt := 0
	return t.store.Transact(t.ctx, func(ctx context.Context) error {
		attempt++
		if key, numbered := any(int64(100 * attempt)).(K); numbered {
			require.NoError(t, orders.Add(ctx, &order[K]{key}))
		}
		if err := fn(ctx, attempt); err != nil || attempt > 2 {
			return err
		}
		return contracts.ErrConflict
	})
}

// checkLines retries the adding of an order and of two lines from outside the transaction, which refer to it.
func checkLines[K comparable, R any](t *trial, name string, refer func(K) R) {
	t.Helper()
	for _, from := range []string{"outside", "inside"} {
		orders := collectionOf[order[K], K](t, "order_"+name+"_"+from)
		lines := collectionOf[line[R], int64](t, "line_"+name+"_"+from)
		o, first, second := &order[K]{}, &line[R]{Quantity: 1}, &line[R]{Quantity: 2}
		require.NoError(t, loseTwice(t, orders, func(ctx context.Context, _ int) error {
			if from == "inside" {
				o = &order[K]{}
			}
			require.NoError(t, orders.Add(ctx, o))
			first.OrderID, second.OrderID = refer(o.ID), refer(o.ID)
			if err := lines.Add(ctx, first); err != nil {
				return err
			}
			return errorOf(lines.Batch().Add(second).Save(ctx, allOrNothing))
		}), "a %s reference to an order from %s", name, from)
		lines.holds(line[R]{first.ID, refer(o.ID), 1}, line[R]{second.ID, refer(o.ID), 2})
	}
}
