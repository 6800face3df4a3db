//go:build unix

package faults

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// hostileSession is what init_connect does to each session of an ordinary user.
const hostileSession = "SET sql_mode = ''ANSI,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH'', NAMES latin1, time_zone = ''+09:30'', " +
	"autocommit = 0, completion_type = 2, sql_select_limit = 0, max_join_size = 1, sql_safe_updates = 1, sql_auto_is_null = 1, " +
	"foreign_key_checks = 0, unique_checks = 0, max_sort_length = 64, sort_buffer_size = 32768, group_concat_max_len = 4, " +
	"div_precision_increment = 0, lc_messages = ''de_DE'', explicit_defaults_for_timestamp = 0; " +
	"SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED; START TRANSACTION"

type memo struct {
	ID      int64
	Title   string
	Body    string
	Due     *time.Time
	Parent  *int64
	Version int64 `concurrency:"token"`
}

// requireUsualAnswers makes calls of which each would go otherwise under one of a server's defaults.
func requireUsualAnswers(t *testing.T, server backend, store *repokit.Store) {
	storetest.ExecMySQL(t, server.URL(), `DROP TABLE IF EXISTS memo; CREATE TABLE memo (id BIGINT PRIMARY KEY AUTO_INCREMENT,
		title VARCHAR(20) NOT NULL, body TEXT NOT NULL, due TIMESTAMP NULL, parent BIGINT, version BIGINT NOT NULL,
		UNIQUE one_title (title), CONSTRAINT has_parent FOREIGN KEY (parent) REFERENCES memo (id)) CHARACTER SET utf8mb4`)
	ctx, due, long := t.Context(), time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC), strings.Repeat("x", 2000)
	memos, err := repokit.For[memo, int64](ctx, store)
	require.NoError(t, err)
	written := []*memo{{Title: `a\'"🙂`, Body: long + "b", Due: &due}, {Title: "b", Body: long + "a"}}
	for _, m := range written {
		require.NoError(t, memos.Add(ctx, m))
	}
	server.Await(fmt.Sprintf("EXISTS (SELECT 1 FROM bank.memo WHERE UNIX_TIMESTAMP(due) = %d AND CHAR_LENGTH(title) = 5)", due.Unix()))

	found, err := memos.Find(ctx, query.Query{OrderBy: []query.Order{query.Desc("body")}})
	require.NoError(t, err)
	assert.Equal(t, written, found)
	assert.ErrorIs(t, memos.Add(ctx, &memo{Title: "orphan", Parent: new(int64(99))}), contracts.ErrConstraint)
	var duplicate *contracts.DuplicateError
	require.ErrorAs(t, memos.Add(ctx, &memo{Title: "b"}), &duplicate)
	assert.Equal(t, "one_title", duplicate.Index)

	require.ErrorIs(t, store.Transact(ctx, func(inside context.Context) error {
		require.NoError(t, memos.Add(inside, &memo{Title: "undone"}))
		seen, err := memos.Count(ctx, query.All())
		require.NoError(t, err)
		assert.Equal(t, 2, seen, "a dirty read")
		return assert.AnError
	}), assert.AnError)
	deleted, err := memos.DeleteWhere(ctx, query.Ne("body", ""), contracts.BatchOptions{})
	require.NoError(t, err)
	assert.Equal(t, 2, deleted.Deleted)
}

func TestNoDefaultOfAMySQLServerChangesAResult(t *testing.T) {
	t.Parallel()
	eachMySQL(t, append([]string{"--innodb-rollback-on-timeout", "--max-allowed-packet=1M"}, withoutSync...), func(t *testing.T, server backend) {
		direct, url := openBank(t, server.URL()), strings.Replace(server.URL(), "root@", "teller@", 1)
		set := func(t *testing.T, name, value, usual string) {
			storetest.ExecMySQL(t, server.URL(), "SET GLOBAL "+name+" = "+value)
			t.Cleanup(func() { storetest.ExecMySQL(t, server.URL(), "SET GLOBAL "+name+" = "+usual) })
		}
		storetest.ExecMySQL(t, server.URL(), "CREATE USER teller@'127.0.0.1'; GRANT SELECT, INSERT, UPDATE, DELETE ON bank.* TO teller@'127.0.0.1'")
		each := func(rule string, test func(t *testing.T, open opener)) {
			for name, open := range mysqlOpeners {
				t.Run(rule+" "+name, func(t *testing.T) {
					direct.reset(t)
					test(t, open)
				})
			}
		}
		everyCall := func(t *testing.T, open opener) {
			b := bankOn(t, open, url)
			requireUsualAnswers(t, server, b.store)
			for _, calls := range []map[string]func(bank) call{writes, updatesOfAnn, reads} {
				for name, use := range calls {
					direct.reset(t)
					assert.NoError(t, use(b)(t.Context()), name)
				}
			}
		}

		each("hostile settings", func(t *testing.T, open opener) {
			set(t, "init_connect", "'"+hostileSession+"'", "''")
			everyCall(t, open)
			b := bankOn(t, open, url, repokit.WithLockTimeout(50*time.Millisecond))
			direct.reset(t)
			direct.whileAnnIsLocked(t, func() { assert.ErrorIs(t, b.accounts.Update(t.Context(), richerAnn()), contracts.ErrLockTimeout) })
		})
		each("no statements left", func(t *testing.T, open opener) {
			set(t, "max_prepared_stmt_count", "0", "DEFAULT")
			everyCall(t, open)
		})
		each("a timeout that rolls back", func(t *testing.T, open opener) {
			b := bankOn(t, open, url, repokit.WithLockTimeout(time.Second))
			direct.whileAnnIsLocked(t, func() {
				err := b.store.Transact(t.Context(), func(ctx context.Context) error {
					require.NoError(t, b.transfers.Add(ctx, annPaysBob()))
					assert.ErrorIs(t, b.store.Transact(ctx, with(b.accounts.Update, richerAnn())), contracts.ErrLockTimeout)
					return b.transfers.Add(ctx, annPaysBob())
				})
				// The store may have ended the wait first, which leaves the transaction as it was.
				assert.Len(t, direct.contents(t).Transfers, map[bool]int{true: 2, false: 0}[err == nil], "%v", err)
			})
		})
		each("a small packet", func(t *testing.T, open opener) {
			b, kinds := bankOn(t, open, url), map[bool]int{}
			for size := 1<<20 - 150; size <= 1<<20; size += 10 {
				err := b.transfers.Add(t.Context(), &Transfer{Name: strings.Repeat("x", size)})
				if kinds[err == nil]++; err != nil {
					require.ErrorIs(t, err, contracts.ErrNotSupported)
					require.NotErrorIs(t, err, contracts.ErrOutcomeUnknown)
				}
			}
			assert.Len(t, kinds, 2, "the sizes must lie on both sides of the limit")
		})
		each("read only", func(t *testing.T, open opener) {
			b := bankOn(t, open, url)
			before := direct.contents(t)
			refused := []error{b.store.Transact(t.Context(), func(ctx context.Context) error {
				defer set(t, "read_only", "1", "0")
				return b.transfers.Add(ctx, annPaysBob())
			})}
			for _, write := range writes {
				refused = append(refused, write(b)(t.Context()))
			}
			for _, err := range refused {
				assert.ErrorIs(t, err, contracts.ErrUnavailable)
				assert.NotErrorIs(t, err, contracts.ErrOutcomeUnknown)
			}
			assert.Equal(t, before, b.contents(t))
			assert.True(t, bankOn(t, open, url).store.Capabilities().ReadOnly)
		})
	})
}
