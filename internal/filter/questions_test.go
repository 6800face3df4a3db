package filter_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/query"
)

func TestAFiltersQuestionsAreTheWaysInWhichItsEqualitiesCanHold(t *testing.T) {
	c := seats(t)
	hall, row, cheap := query.Eq("hall", 1), query.Eq("row", 2), query.Lt("price", 5)
	for _, test := range []struct {
		where query.Filter
		want  string
	}{
		{query.All(), "[[NULL NULL NULL]]"},
		{query.And(cheap, query.Ne("hall", 1), query.IsNull("price")), "[[NULL NULL NULL]]"},
		{query.And(cheap, query.And(hall)), "[[1 NULL NULL]]"},
		{query.And(hall, query.Or(cheap, query.IsNull("price"))), "[[1 NULL NULL]]"},
		{query.And(query.In("price", 4, 3), hall), "[[1 NULL 3] [1 NULL 4]]"},
		{query.Or(hall, row, cheap), "[[1 NULL NULL] [NULL 2 NULL] [NULL NULL NULL]]"},
		{query.And(row, query.In("price", 3, 4), hall), "[[1 2]]"},
		{query.And(hall, query.Eq("hall", 2)), "[]"},
		{query.In("hall", 1, 2, 3, 4), "too many"},
		{query.And(query.In("hall", 1, 2), query.In("row", 1, 2)), "too many"},
		{query.Or(hall, query.In("row", 1, 2, 3, 4)), "too many"},
	} {
		where, err := filter.ForRead(c, test.where)
		require.NoError(t, err)
		got := "too many"
		if questions, ok := filter.Questions(c.Schema, &where, 3); ok {
			got = fmt.Sprint(questions)
		}
		assert.Equal(t, test.want, got, "%+v", test.where)
	}
}
