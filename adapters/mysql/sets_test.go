package mysql_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	adapter "github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// ledger is a store over an application's pool, whose connections count the rows that they change and not those that they find.
type ledger struct {
	*testing.T
	*repokit.Store
	url string
	// sent is called before each packet goes to the server, with its command.
	sent *atomic.Pointer[func(command byte, body string)]
}

// These are commands of the protocol.
const comQuery, comPrepare, comExecute = 3, 22, 23

type tappedSocket struct {
	net.Conn
	sent *atomic.Pointer[func(byte, string)]
}

func (s tappedSocket) Write(packet []byte) (int, error) {
	if tap := s.sent.Load(); tap != nil && len(packet) > 4 && packet[3] == 0 {
		(*tap)(packet[4], string(packet[5:]))
	}
	return s.Conn.Write(packet)
}

func newLedger(t *testing.T, script string) ledger {
	t.Helper()
	url := storetest.MySQL(t)
	if script != "" {
		storetest.ExecMySQL(t, url, script)
	}
	return ledgerWith(t, url, storetest.MySQLConfig(t, url))
}

func ledgerWith(t *testing.T, url string, config *mysql.Config, opts ...repokit.Option) ledger {
	t.Helper()
	l := ledger{T: t, url: url, sent: new(atomic.Pointer[func(byte, string)])}
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := new(net.Dialer).DialContext(ctx, network, address)
		return tappedSocket{socket, l.sent}, err
	}
	var err error
	l.Store, err = repokit.New(t.Context(), adapter.FromDB(storetest.OpenMySQL(t, config)), append(opts, repokit.WithLockTimeout(20*time.Second))...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, l.Close()) })
	return l
}

// statements returns how many statements some work sends, apart from those that set up a borrowed connection.
func (l ledger) statements(work func()) int {
	var n atomic.Int64
	l.sent.Store(new(func(command byte, body string) {
		if command == comExecute || command == comQuery && !strings.Contains(body, "@@") && !strings.HasPrefix(body, "SET ") {
			n.Add(1)
		}
	}))
	defer l.sent.Store(nil)
	work()
	return int(n.Load())
}

// before has another program run a script just before the store prepares or sends the first statement with some words.
func (l ledger) before(words, script string) {
	var done atomic.Bool
	l.sent.Store(new(func(command byte, body string) {
		if (command == comPrepare || command == comQuery) && strings.Contains(body, words) && done.CompareAndSwap(false, true) {
			storetest.ExecMySQL(l, l.url, script)
		}
	}))
	l.Cleanup(func() { assert.True(l, done.Load(), "no statement had %q", words) })
}

func (l ledger) number(sql string) int { return queryOne[int](l, outsider(l, l.url), sql) }

func saveAll[T any, K comparable](t *testing.T, batch contracts.IBatchSet[T, K], opts contracts.BatchOptions) {
	t.Helper()
	_, err := batch.Save(t.Context(), opts)
	require.NoError(t, err)
}

func requireHolds[T any, K comparable](t *testing.T, r *repokit.Repository[T, K], want ...*T) {
	t.Helper()
	stored, err := r.Find(t.Context(), query.Query{})
	require.NoError(t, err)
	require.True(t, assert.ObjectsAreEqual(want, stored), "stored: %.2000s", fmt.Sprint(len(stored), " rows, from ", stored[:min(len(stored), 1)]))
}

type posting struct {
	ID      int64
	Code    string `repo:"unique"`
	Amount  int64
	Version int64 `concurrency:"token"`
}

type plainPosting struct {
	ID     int64
	Code   string
	Amount int64
}

func postings(n int) (all []*posting) {
	for i := range n {
		all = append(all, &posting{ID: int64(i + 1), Code: fmt.Sprint("c", i)})
	}
	return all
}

var batchModes = []contracts.BatchOptions{sqltest.Atomic, {}, {RequireAtomic: true, Strategy: strategy.Optimistic}}

func TestABatchOfAThousandTakesAFewStatements(t *testing.T) {
	l := newLedger(t, "")
	r := sqltest.For[posting, int64](t, l.Store)
	plain := sqltest.For[plainPosting, int64](t, l.Store, repokit.WithCollection("posting"))
	for _, mode := range batchModes {
		all, generated, blind := postings(1000), postings(1000), make([]*plainPosting, 1000)
		var even []*posting
		for i, p := range all {
			if blind[i], generated[i].ID = (&plainPosting{p.ID, p.Code, int64(i % 2)}), 0; i%2 == 0 {
				even = append(even, p)
			}
		}
		few := func(name string, batch contracts.Batch) {
			assert.LessOrEqual(t, l.statements(func() {
				_, err := l.Save(t.Context(), mode, batch)
				require.NoError(t, err, name)
			}), 30, name)
		}
		few("inserts", r.Batch().Add(all...))
		few("checked updates", r.Batch().Update(all...))
		few("updates, half of which change nothing", plain.Batch().Update(blind...))
		few("checked deletes", r.Batch().Delete(even...))
		upserted := postings(1000)
		few("upserts, half of which insert", r.Batch().Upsert(upserted...))
		assert.Equal(t, []int64{1, 3}, []int64{upserted[0].Version, upserted[1].Version})
		requireHolds(t, r, upserted...)
		few("deletes", plain.Batch().Delete(blind...))
		few("inserts with generated keys", r.Batch().Add(generated...))
		requireHolds(t, r, generated...)
		saveAll(t, r.Batch().Delete(generated...), mode)
	}
}

func TestABatchNamesManyFailuresInAFewStatements(t *testing.T) {
	l := newLedger(t, "")
	r, all := sqltest.For[posting, int64](t, l.Store), postings(600)
	saveAll(t, r.Batch().Add(all[:400]...), sqltest.Atomic)
	failures := func(batch contracts.IBatchSet[posting, int64], kind error) (failed []int) {
		assert.LessOrEqual(t, l.statements(func() {
			result, err := batch.Save(t.Context(), contracts.BatchOptions{})
			require.ErrorIs(t, err, kind)
			failed = sqltest.Failed(result)
		}), 50)
		return failed
	}
	assert.Len(t, failures(r.Batch().Add(all...), contracts.ErrDuplicate), 400)
	// The token of these is now the one that the batch would write.
	storetest.ExecMySQL(t, l.url, "UPDATE posting SET version = 2 WHERE id % 3 = 0")
	assert.Len(t, failures(r.Batch().Update(all...), contracts.ErrConflict), 200)
	assert.Len(t, failures(r.Batch().Delete(all...), contracts.ErrConflict), 200)
	assert.Equal(t, 200, l.number("SELECT COUNT(*) FROM posting WHERE id % 3 = 0"))
}

func TestBatchesOfEverySizeShareAFewPreparedStatements(t *testing.T) {
	l := newLedger(t, "")
	r := sqltest.For[posting, int64](t, l.Store)
	texts := map[string]bool{}
	l.sent.Store(new(func(command byte, body string) {
		if command == comPrepare && (strings.HasPrefix(body, "INSERT") || strings.HasPrefix(body, "UPDATE")) {
			texts[body] = true
		}
	}))
	for n := 1; n < 64; n += 3 {
		all := postings(n)
		saveAll(t, r.Batch().Add(all...).Update(all...).Delete(all...), sqltest.Atomic)
	}
	assert.LessOrEqual(t, len(texts), 2*11) // 1 to 8, 10, 20 and 50 rows
}

func TestAnUpdateThatChangesNothingSucceedsAndFiresATriggerOnce(t *testing.T) {
	for name, timing := range map[string]string{"no trigger": "", "before": "BEFORE", "after": "AFTER"} {
		t.Run(name, func(t *testing.T) {
			script := `CREATE TABLE plain_posting (id bigint PRIMARY KEY, code text, amount bigint); CREATE TABLE fired (n int);
				INSERT INTO plain_posting VALUES (1, '', 0), (2, '', 0), (3, '', 0);`
			if timing != "" {
				script += "CREATE TRIGGER counts " + timing + " UPDATE ON plain_posting FOR EACH ROW INSERT INTO fired VALUES (1)"
			}
			l, ctx := newLedger(t, script), t.Context()
			r, same := sqltest.For[plainPosting, int64](t, l.Store), []*plainPosting{{ID: 1}, {ID: 2}, {ID: 3}}
			require.NoError(t, r.Update(ctx, same[0]))
			require.NoError(t, r.Upsert(ctx, same[0]))
			require.NoError(t, l.Transact(ctx, func(ctx context.Context) error { return r.Update(ctx, same[0]) }))
			saveAll(t, r.Batch().Update(same...).Upsert(same...), sqltest.Atomic)
			result, err := r.Batch().Update(same[0], &plainPosting{ID: 4}, same[1]).Save(ctx, contracts.BatchOptions{Strategy: strategy.Optimistic})
			require.ErrorIs(t, err, contracts.ErrNotFound)
			assert.Equal(t, []int{1}, sqltest.Failed(result))
			assert.ErrorIs(t, r.Update(ctx, &plainPosting{ID: 4}), contracts.ErrNotFound)
			assert.Equal(t, 11*min(len(timing), 1), l.number("SELECT COUNT(*) FROM fired"))
		})
	}
}

func TestASingleWriteToAPlainTableIsOneStatement(t *testing.T) {
	l := newLedger(t, "")
	r, p := sqltest.For[posting, int64](t, l.Store), &posting{ID: 1}
	for _, write := range []func(context.Context, *posting) error{r.Add, r.Update, r.Delete} {
		assert.Equal(t, 1, l.statements(func() { require.NoError(t, write(t.Context(), p)) }))
	}
}

func TestLongValuesStayWholeInEveryKindOfBatch(t *testing.T) {
	type document struct {
		ID   int64
		Text string
		Data []byte
	}
	url := storetest.MySQL(t)
	for _, store := range []*repokit.Store{sqltest.Open(t, url), ledgerWith(t, url, storetest.ContraryMySQL(t, url)).Store} {
		r := sqltest.For[document, int64](t, store)
		// Each statement runs first with short values, and then again with longer ones in later rows.
		sized := func(sizes ...int) (all []*document) {
			for i, size := range sizes {
				all = append(all, &document{int64(i + 1), strings.Repeat("😀", size/4) + " ", slices.Repeat([]byte{0xff, 0}, size/2+1)})
			}
			return all
		}
		saveAll(t, r.Batch().Upsert(sized(70_000, 1, 1, 1, 1, 1, 1, 1)...), sqltest.Atomic)
		for _, sizes := range [][]int{{1, 1, 1, 1, 1, 1, 1, 1}, {1, 15_990, 600, 1, 5000, 15_990, 1, 1}, {1, 1, 70_000, 300_000, 1, 1, 17_000, 1}} {
			saveAll(t, r.Batch().Update(sized(sizes...)...), sqltest.Atomic)
			requireHolds(t, r, sized(sizes...)...)
		}
		want := sized(1, 1, 70_000, 300_000, 1, 1, 17_000, 1)
		change := func(d *document) error {
			if d.ID%2 == 0 {
				d.Text += d.Text
			} else {
				d.Data = append(d.Data, d.Data...)
			}
			return nil
		}
		_, err := r.MutateWhere(t.Context(), query.All(), sqltest.Atomic, change)
		require.NoError(t, err)
		for _, d := range want {
			require.NoError(t, change(d))
		}
		requireHolds(t, r, want...)
	}
}

func TestABatchMayBeLargerThanAPacket(t *testing.T) {
	type document struct {
		ID   int64
		Text string
	}
	url := storetest.MySQL(t)
	r, all := sqltest.For[document, int64](t, sqltest.Open(t, url)), make([]*document, 40)
	for i := range all {
		all[i] = &document{Text: strings.Repeat("x", 1<<19)}
	}
	saveAll(t, r.Batch().Add(all...), sqltest.Atomic)
	requireHolds(t, r, all...)

	small := ledgerWith(t, url, storetest.ContraryMySQL(t, url)) // its driver takes only small packets
	many, ps := postings(300), sqltest.For[posting, int64](t, small.Store)
	saveAll(t, ps.Batch().Add(many...).Update(many...).Upsert(many...), sqltest.Atomic)
	requireHolds(t, ps, many...)
}

func TestABatchWaitsForNoRowThatItDoesNotName(t *testing.T) {
	url := storetest.MySQL(t)
	r, all := sqltest.For[posting, int64](t, sqltest.Open(t, url, repokit.WithLockTimeout(5*time.Second))), postings(40)
	saveAll(t, r.Batch().Add(all...), sqltest.Atomic)
	holdOpen(t, url, "UPDATE posting SET amount = 1 WHERE id = 20")
	others := slices.Delete(all, 19, 20)
	for _, mode := range batchModes {
		saveAll(t, r.Batch().Update(others...), mode)
		for _, p := range others {
			p.Version = 0
		}
		saveAll(t, r.Batch().Upsert(others...), mode)
		saveAll(t, r.Batch().Delete(others...), mode)
		saveAll(t, r.Batch().Add(others...), mode)
	}
}

func TestGetManyReadsMoreKeysThanAStatementHoldsAsOfOneMoment(t *testing.T) {
	type place struct{ Row, Seat int64 }
	type chair struct {
		Row   int64 `repo:"key"`
		Seat  int64 `repo:"key"`
		Price int64
	}
	url := storetest.MySQL(t)
	r := sqltest.For[chair, place](t, sqltest.Open(t, url))
	keys, want := make([]place, 33_000), make([]*chair, 33_000)
	for i := range keys {
		keys[i], want[i] = place{int64(i / 100), int64(i % 100)}, &chair{int64(i / 100), int64(i % 100), 5}
	}
	saveAll(t, r.Batch().Add(want...), sqltest.Atomic)

	l, reads := ledgerWith(t, url, storetest.MySQLConfig(t, url)), 0
	r = sqltest.For[chair, place](t, l.Store)
	l.sent.Store(new(func(command byte, body string) {
		if command != comExecute && strings.Contains(body, " IN (") {
			if reads++; reads == 2 {
				storetest.ExecMySQL(t, url, "UPDATE chair SET price = 6 WHERE seat = 99")
			}
		}
	}))
	found, err := r.GetMany(t.Context(), keys...)
	require.NoError(t, err)
	assert.True(t, assert.ObjectsAreEqual(want, found), "the last is %v", found[len(found)-1])
	assert.Greater(t, reads, 1)
}

func TestRowsOfOneBatchMayReferToEarlierOnesWhateverTheirKeys(t *testing.T) {
	type node struct {
		ID     int64
		Parent *int64
	}
	l := newLedger(t, "CREATE TABLE node (id bigint PRIMARY KEY, parent bigint, FOREIGN KEY (parent) REFERENCES node (id))")
	r, all := sqltest.For[node, int64](t, l.Store), []*node{{ID: 1000}}
	for i := 1; i < 500; i++ {
		all = append(all, &node{int64(1000 - i), new(all[i/8].ID)})
	}
	assert.LessOrEqual(t, l.statements(func() { saveAll(t, r.Batch().Add(all...), sqltest.Atomic) }), 20)
	assert.LessOrEqual(t, l.statements(func() {
		result, err := r.DeleteWhere(t.Context(), query.All(), sqltest.Atomic)
		require.NoError(t, err)
		assert.Equal(t, len(all), result.Deleted)
	}), 40)
	chain := []*node{{ID: 1}, {2, new(int64(1))}, {3, new(int64(2))}, {4, new(int64(3))}}
	saveAll(t, r.Batch().Add(chain...).DeleteByKey(4, 3, 2, 1), sqltest.Atomic)
}

func TestAMissedWriteIsExplainedByTheLatestRowAndNotByTheSnapshot(t *testing.T) {
	l, ctx := newLedger(t, ""), t.Context()
	r, all := sqltest.For[posting, int64](t, l.Store), postings(2)
	saveAll(t, r.Batch().Add(all...), sqltest.Atomic)
	tx, err := outsider(t, l.url).BeginTx(ctx, nil)
	require.NoError(t, err)
	defer func() { require.NoError(t, tx.Rollback()) }()
	require.NoError(t, tx.QueryRowContext(ctx, "SELECT COUNT(*) FROM posting").Scan(new(int)))
	storetest.ExecMySQL(t, l.url, "UPDATE posting SET version = 7 WHERE id = 1; DELETE FROM posting WHERE id = 2")
	err = l.Join(ctx, tx, func(ctx context.Context) error { return r.Update(ctx, all[0]) })
	var conflict *contracts.ConflictError
	require.ErrorAs(t, err, &conflict)
	assert.EqualValues(t, 7, conflict.Actual)
	assert.ErrorIs(t, l.Join(ctx, tx, func(ctx context.Context) error { return r.Update(ctx, all[1]) }), contracts.ErrNotFound)
}
