package sqltest

import (
	"database/sql/driver"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// OnConn runs work on a connection of a pool.
func OnConn(t *testing.T, pool *sqlconn.Pool, work func(*sqlconn.Conn)) {
	t.Helper()
	c, err := pool.Acquire(t.Context(), sqlconn.Call{}, func(c *sqlconn.Conn) error {
		work(c)
		return nil
	})
	require.NoError(t, err)
	c.Release()
}

// insert returns a step that adds a number to the table of [Batches], as an argument.
func insert(n int64) sqlconn.Step {
	step := sqlconn.Command("INSERT INTO number VALUES ($1)")
	step.Bind(n)
	return step
}

// Batches creates a table number(n), and checks that a pool's driver runs a batch in order and stops at a failure.
// If exact, the driver must tell which step has failed also among those that it has sent together.
func Batches(t *testing.T, pool *sqlconn.Pool, exact bool) {
	var got []int64
	list := sqlconn.Select("SELECT n FROM number ORDER BY n", func(row []driver.Value) error {
		got = append(got, sqlconn.Int(row[0]))
		return nil
	})
	run := func(steps ...sqlconn.Step) (done int, err error) {
		got = nil
		OnConn(t, pool, func(c *sqlconn.Conn) { done, err = c.Batch(steps...) })
		return done, err
	}
	empty, one, two := sqlconn.Command("DELETE FROM number"), sqlconn.Command("INSERT INTO number VALUES (1)"), sqlconn.Command("INSERT INTO number VALUES (2)")

	done, err := run(sqlconn.Command("CREATE TABLE number (n bigint PRIMARY KEY)"), list, one, insert(5), list, two, list, empty)
	require.NoError(t, err)
	assert.Equal(t, 8, done)
	assert.Equal(t, []int64{1, 5, 1, 2, 5}, got)

	last := sqlconn.Command("INSERT INTO number VALUES (9)")
	for failing, steps := range map[int][]sqlconn.Step{
		1: {one, one, last},
		2: {one, list, one, last},
		3: {one, two, list, insert(1), last},
		4: {insert(1), insert(3), two, list, one, last},
	} {
		done, err = run(steps...)
		require.ErrorIs(t, err, contracts.ErrDuplicate)
		if exact {
			assert.Equal(t, failing, done)
		}
		assert.LessOrEqual(t, done, failing)
		_, err = run(list, empty)
		require.NoError(t, err)
		assert.NotContains(t, got, int64(9), "a step ran after step %d had failed", failing)
	}

	done, err = run(one, sqlconn.Select(list.SQL, func([]driver.Value) error { return assert.AnError }), insert(9))
	assert.Same(t, assert.AnError, err)
	assert.Equal(t, 1, done)
	_, err = run(list, empty)
	require.NoError(t, err)
	assert.Equal(t, []int64{1}, got)
}
