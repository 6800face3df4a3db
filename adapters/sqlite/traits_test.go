package sqlite

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltest"
)

// ddlDialect is SQLite's with one trait changed. It notes whether a table was changed in a transaction.
type ddlDialect struct {
	sqlstore.Dialect
	transactional bool
	inTransaction []bool
}

func (d *ddlDialect) Traits() sqlstore.Traits {
	traits := d.Dialect.Traits()
	traits.TransactionalDDL = d.transactional
	return traits
}

func (d *ddlDialect) WithSchemaLock(c *sqlconn.Conn, _ string, change func() error) error {
	d.inTransaction = append(d.inTransaction, c.InTransaction())
	return change()
}

func TestATableIsCreatedInATransactionOnlyWhereDDLCanBeRolledBack(t *testing.T) {
	for _, transactional := range []bool{false, true} {
		f, err := locate(settings{inMemory: true, readers: maxReaders})
		require.NoError(t, err)
		db := f.database()
		dialect := &ddlDialect{Dialect: db.Dialect, transactional: transactional}
		db.Dialect = dialect
		store, err := repokit.New(t.Context(), sqlstore.New(db))
		require.NoError(t, err)
		sqltest.Accounts(t, store, "ann")
		assert.Equal(t, []bool{transactional}, dialect.inTransaction)
		require.NoError(t, store.Close())
	}
}
