package conformance

import (
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

var receiptRules = []rule{
	{text: "a batch with a key is stored once", with: features{atomicBatch, tokens}, check: func(t *trial) {
		t.reopen(repokit.WithReceipts(repokit.SchemaCreate))
		accounts := accountsWith(t, "a")
		opts := contracts.BatchOptions{IdempotencyKey: t.suffix}
		require.NoError(t, errorOf(accounts.Batch().Mutate("a", deposit(1)).Save(t.ctx, opts)))
		require.ErrorIs(t, errorOf(accounts.Batch().Mutate("a", deposit(1)).Save(t.ctx, opts)), contracts.ErrRepeated)
		accounts.holds(account{"a", 101, 2})
	}},
}
