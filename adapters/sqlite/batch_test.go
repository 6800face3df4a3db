package sqlite

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltest"
)

func TestABatchStopsAtTheStepThatFails(t *testing.T) {
	f, err := locate(settings{inMemory: true, readers: maxReaders})
	require.NoError(t, err)
	db := f.database()
	defer func() { require.NoError(t, sqlstore.New(db).Close()) }()
	sqltest.Batches(t, db.Writers, true)
}
