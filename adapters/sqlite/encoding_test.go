package sqlite_test

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func TestTextComparesAsInGoInAFileThatStoresUTF16(t *testing.T) {
	for _, encoding := range []string{"UTF-16le", "UTF-16be"} {
		t.Run(encoding, func(t *testing.T) {
			url := storetest.SQLite(t)
			db, err := sql.Open("sqlite3", strings.TrimPrefix(url, "sqlite://"))
			require.NoError(t, err)
			_, err = db.ExecContext(t.Context(), "PRAGMA encoding = '"+encoding+"'; CREATE TABLE memo (id INTEGER PRIMARY KEY, body TEXT);"+
				"INSERT INTO memo VALUES (1, 'Ś'), (2, ''), (3, NULL)")
			require.NoError(t, err)
			require.NoError(t, db.Close())
			store := sqltest.Open(t, url)
			sqltest.CheckText(t, store, "ÿĀŚŠŻ～😀", "\uffff")

			type memo struct {
				ID   int
				Body []byte
			}
			n, err := sqltest.For[memo, int](t, store).Count(t.Context(), query.In("body", []byte("Ś"), []byte{}))
			require.NoError(t, err)
			assert.Equal(t, 2, n)
		})
	}
}
