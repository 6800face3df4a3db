package mysql_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
)

func TestABatchLeavesAValueAsItIsWhereOnlyOtherRowsChangeIt(t *testing.T) {
	type deed struct {
		ID                 int64
		Terms              json.RawMessage
		Twice, Unset, Wide string
		Count              int64
	}
	l := newLedger(t, `CREATE TABLE deed (id bigint PRIMARY KEY, terms json, twice varchar(9) CHARACTER SET cp932,
			unset varchar(9) CHARACTER SET cp1250, wide enum('a', 'b') CHARACTER SET utf16, count bigint);
		INSERT INTO deed VALUES (1, JSON_ARRAY(12345678901234567890.12, 508.54739767602643e0), x'ED40', x'81', 'a', 0), (2, '[]', '', '', 'a', 0)`)
	r, db := sqltest.For[deed, int64](t, l.Store, repokit.WithCollection("deed")), outsider(t, l.url)
	const stored = "SELECT CONCAT_WS(' ', terms, HEX(twice), HEX(unset), HEX(wide)) FROM deed WHERE id = 1"
	want := queryOne[string](t, db, stored)
	for column, change := range map[string]func(*deed){
		"terms": func(d *deed) { d.Terms = json.RawMessage("[1]") },
		"twice": func(d *deed) { d.Twice = "b" },
		"unset": func(d *deed) { d.Unset = "b" },
		"wide":  func(d *deed) { d.Wide = "b" },
	} {
		count := func(d *deed) error { d.Count++; return nil }
		saveAll(t, r.Batch().Mutate(1, count).Mutate(2, func(d *deed) error { change(d); return nil }), sqltest.Atomic)
		assert.Equal(t, want, queryOne[string](t, db, stored), column)
	}
	assert.Equal(t, 4, l.number("SELECT count FROM deed WHERE id = 1"))
	assert.Equal(t, 1, l.number("SELECT COUNT(*) FROM deed WHERE JSON_LENGTH(terms) = 1 AND twice = 'b' AND unset = 'b' AND wide = 'b'"))
}
