package conformance

import (
	"context"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var paymentRules = []rule{
	{text: "a writer waits for a payment that has read its row", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t, booking{ID: "a", Room: 1})
		writer := second.in(t.impatientStore())
		for name, read := range readsOfA.each {
			paying(first).holding(read, func() {
				require.ErrorIs(t, writer.Update(t.ctx, &booking{ID: "a"}), contracts.ErrLockTimeout, "Update after %s", name)
				require.ErrorIs(t, writer.DeleteByKey(t.ctx, "a"), contracts.ErrLockTimeout, "Delete after %s", name)
			})
		}
		first.holds(booking{ID: "a", Room: 1})
	}},
	{text: "a payment waits for the writer of a row that it reads", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t, booking{ID: "a", Room: 1})
		update := func(ctx context.Context, d desk) error { return d.Update(ctx, &booking{ID: "a", Room: 1, Night: 2}) }
		first.holding(update, func() {
			for name, read := range readsOfA.each {
				paying(second).waits(read, name)
			}
		})
	}},
	{text: "payments do not wait for each other over what they only read", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		first, second := rivals(t, booking{ID: "a", Room: 1})
		all := inOrder(finds(room(2)), misses("b"))
		for _, read := range readsOfA.each {
			all = inOrder(all, read)
		}
		paying(first).holding(all, func() { paying(second).passes(all) })
	}},
	{text: "a payment takes turns with a transaction that asks the same and may write", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		for name, read := range (steps{"Find": finds(room(1)), "Count": counts(room(1)), "Get": misses("a")}).each {
			paying(first).holding(read, func() { second.waits(read, "%s after a payment's", name) })
			first.holding(read, func() { paying(second).waits(read, "a payment's %s after another", name) })
		}
	}},
	{text: "payments take turns over a question in a collection that they write", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		opts := contracts.TxOptions{Flow: strategy.Flow{strategy.Write(first.name, 1), strategy.Payment()}}
		first.under(opts).holding(finds(room(1)), func() { second.under(opts).waits(finds(room(1))) })
	}},
}

// readsOfA are ways to read the booking a, in room 1.
var readsOfA = steps{
	"Get":     gets("a"),
	"GetMany": func(ctx context.Context, d desk) error { return errorOf(d.GetMany(ctx, "a")) },
	"Find":    finds(room(1)),
	"Stream":  readsOf(query.All())["Stream"],
	"Count":   counts(room(1)),
	"Sum":     readsOf(room(1))["Sum"],
}

// paying makes the party's transactions payment flows that read the bookings, and write elsewhere.
func paying(p party) party {
	return p.under(contracts.TxOptions{Flow: strategy.Flow{strategy.Read(p.name), strategy.Write("wallet"+p.t.suffix, 1), strategy.Payment()}})
}
