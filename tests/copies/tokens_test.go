package copies_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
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
