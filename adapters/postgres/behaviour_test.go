package postgres_test

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestRowSecurityRefusesOnlyTheRowsThatBreakIt(t *testing.T) {
	url := storetest.Postgres(t)
	owner := sqltest.Open(t, url)
	sqltest.Accounts(t, owner)
	role := newRole(t, owner, url)
	sqltest.Exec(t, owner, fmt.Sprintf(`GRANT ALL ON account TO %s; ALTER TABLE account ENABLE ROW LEVEL SECURITY;
		CREATE POLICY solvent ON account USING (true) WITH CHECK (balance >= 0)`, role))

	result, err := sqltest.Accounts(t, sqltest.Open(t, url+"&role="+role)).Batch().
		Add(&sqltest.Account{ID: "ann"}, &sqltest.Account{ID: "bob", Balance: -1}, &sqltest.Account{ID: "cy"}).
		Save(t.Context(), contracts.BatchOptions{})
	require.ErrorIs(t, err, contracts.ErrConstraint)
	assert.Equal(t, []int{1}, sqltest.Failed(result))
	assert.Equal(t, 2, result.Added)
}

func TestAKeyThatAChildTableRepeatsHidesNoStaleItem(t *testing.T) {
	store, keys := sqltest.Open(t, storetest.Postgres(t)), make([]string, 101)
	for i := range keys {
		keys[i] = strconv.Itoa(i)
	}
	all, err := sqltest.Accounts(t, store, keys...).GetMany(t.Context(), keys...)
	require.NoError(t, err)
	sqltest.Exec(t, store, `CREATE TABLE child () INHERITS (account); INSERT INTO child VALUES ('7', 0, 1);
		UPDATE account SET version = 2 WHERE id = '50'`)

	result, err := sqltest.Accounts(t, store).Batch().Update(all...).Save(t.Context(), sqltest.Atomic)
	require.ErrorIs(t, err, contracts.ErrConflict)
	assert.Equal(t, []int{50}, sqltest.Failed(result))
}
