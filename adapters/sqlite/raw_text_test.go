package sqlite

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOnlyPlaceholdersOfASingleStatementAreRespelled(t *testing.T) {
	const untouched = "SELECT '$1', \"$1\", `$1`, [$1], a$1, $1a, $0, $1::a /* $1 */ -- $1"
	for sql, want := range map[string]string{
		"UPDATE a SET n = $2 WHERE id=$10; -- done": "UPDATE a SET n = ?2 WHERE id=?10; -- done",
		"SELECT $1; SELECT $1":                      "SELECT $1; SELECT $1",
		untouched:                                   untouched,
	} {
		assert.Equal(t, want, parse(sql).SQL)
	}
}
