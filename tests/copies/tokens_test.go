package copies_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/internal/storetest"
)

func TestATokenThatWasNeverSetIsCopiedAsZero(t *testing.T) {
	type page struct {
		ID      int64
		Version int64 `concurrency:"token"`
	}
	const table = "CREATE TABLE page (id INTEGER PRIMARY KEY, version INTEGER NOT NULL DEFAULT 0 CHECK (version >= 0));"
	from := open[page](t, "sqlite://:memory:", table+"INSERT INTO page VALUES (1, 0), (2, 7)")
	to := open[page](t, "sqlite://:memory:", table)
	assert.Equal(t, 2, copied(t, to, from))
	assert.Equal(t, all(t, from), all(t, to))
}

func TestATimeTokenThatIsNullIsCopiedAsNull(t *testing.T) {
	type page struct {
		ID      int64
		Changed time.Time `concurrency:"token"`
	}
	const table = "CREATE TABLE page (id integer PRIMARY KEY, changed timestamp CHECK (changed > '2000-01-01'));"
	storetest.EachSQL(t, func(t *testing.T, url string) {
		from := open[page](t, "sqlite://:memory:", table+"INSERT INTO page VALUES (1, NULL), (2, '2024-03-01 10:00:00'), (3, NULL)")
		for _, to := range []*repokit.Repository[page, int64]{open[page](t, url, table), open[page](t, "sqlite://:memory:", "")} {
			assert.Equal(t, 3, copied(t, to, from))
			assert.Equal(t, all(t, from), all(t, to))
			assert.NoError(t, to.Update(t.Context(), all(t, to)[0]))
		}
	})
}
