package postgres_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
)

// The policy stands in for writers that replace the row between each snapshot and its lock.
func TestARowThatKeepsBeingReplacedIsNotTakenForOneThatMayOnlyBeRead(t *testing.T) {
	n := newNarrow(t)
	n.exec(`CREATE FUNCTION disturb() RETURNS boolean SECURITY DEFINER LANGUAGE sql
			AS $$UPDATE account SET balance = balance + 1 WHERE id = 'ann' AND balance < 40; SELECT true$$;
		GRANT ALL ON account TO narrow; ALTER TABLE account ENABLE ROW LEVEL SECURITY;
		CREATE POLICY reads ON account FOR SELECT USING (true); CREATE POLICY writes ON account FOR UPDATE USING (disturb())`)
	store := sqltest.Open(t, n.url+"&role="+n.role)
	accounts := sqltest.For[sqltest.Account, string](t, store)
	require.NoError(t, store.TransactWith(t.Context(), contracts.TxOptions{LockTimeout: time.Hour}, func(ctx context.Context) error {
		ann, err := accounts.Get(ctx, "ann")
		require.NoError(t, err)
		assert.EqualValues(t, 40, ann.Balance)
		return nil
	}))
}
