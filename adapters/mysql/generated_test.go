package mysql_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

type voucher struct {
	ID   int64
	Name string
}

const voucherTable = "CREATE TABLE voucher (id bigint PRIMARY KEY AUTO_INCREMENT, name varchar(20));"

func vouchers(n int) (all []*voucher) {
	for i := range n {
		all = append(all, &voucher{Name: fmt.Sprint("v", n-i)})
	}
	return all
}

func TestGeneratedKeysFollowTheSessionsStepBesideTriggersAndForANarrowUser(t *testing.T) {
	const audit = "CREATE TABLE audit (n serial, name text) AUTO_INCREMENT = 5000; "
	for name, script := range map[string]string{
		"plain":  "",
		"before": audit + "CREATE TRIGGER notes BEFORE INSERT ON voucher FOR EACH ROW INSERT INTO audit (name) VALUES (NEW.name)",
		"after":  audit + "CREATE TRIGGER notes AFTER INSERT ON voucher FOR EACH ROW INSERT INTO audit (name) VALUES (NEW.name)",
	} {
		t.Run(name, func(t *testing.T) {
			url := narrowUser(t, newLedger(t, voucherTable+script).url, "SELECT, INSERT, UPDATE, DELETE")
			config := storetest.MySQLConfig(t, url)
			config.Params = map[string]string{"auto_increment_increment": "7", "auto_increment_offset": "3"}
			l := ledgerWith(t, url, config)
			r, all := sqltest.For[voucher, int64](t, l.Store), vouchers(100)
			all[50].ID = 1000
			require.NoError(t, r.Add(t.Context(), all[0]))
			assert.LessOrEqual(t, l.statements(func() { saveAll(t, r.Batch().Add(all[1:]...), sqltest.Atomic) }), 40)
			requireHolds(t, r, all...)
			assert.EqualValues(t, 3, all[99].ID%7)
		})
	}
}

func TestAStructGetsTheKeyThatATriggerGaveItsRow(t *testing.T) {
	l := newLedger(t, voucherTable+`CREATE TABLE counter (n bigint); INSERT INTO counter VALUES (100);
		CREATE TRIGGER numbers BEFORE INSERT ON voucher FOR EACH ROW IF NEW.name <> 'v2' THEN
			UPDATE counter SET n = n + 100; SET NEW.id = (SELECT n FROM counter);
		END IF`)
	r, all := sqltest.For[voucher, int64](t, l.Store), vouchers(6)
	saveAll(t, r.Batch().Add(all[:3]...), sqltest.Atomic)
	saveAll(t, r.Batch().Add(all[3:]...), contracts.BatchOptions{})
	for _, v := range all {
		stored, err := r.Get(t.Context(), v.ID)
		require.NoError(t, err)
		assert.Equal(t, v, stored)
	}
	require.ErrorIs(t, r.Add(t.Context(), &voucher{ID: 5}), contracts.ErrConstraint, "a key that is given must be kept")
	require.ErrorIs(t, r.Upsert(t.Context(), &voucher{ID: 5}), contracts.ErrConstraint)
	assert.Equal(t, len(all), l.number("SELECT COUNT(*) FROM voucher"))
}

func TestAUserWhoMayOnlyInsertGetsGeneratedKeys(t *testing.T) {
	l := newLedger(t, voucherTable)
	r, all := sqltest.For[voucher, int64](t, sqltest.Open(t, narrowUser(t, l.url, "INSERT"))), vouchers(4)
	require.NoError(t, r.Add(t.Context(), all[0]))
	saveAll(t, r.Batch().Add(all[1:]...), sqltest.Atomic)
	requireHolds(t, sqltest.For[voucher, int64](t, l.Store), all...)
}

func TestACounterThatHasRunOutIsErrConstraint(t *testing.T) {
	const largest = "9223372036854775807"
	for column, last := range map[string]string{"tinyint": "127", "int unsigned": "4294967295", "bigint": largest, "bigint unsigned": largest} {
		l := newLedger(t, "CREATE TABLE voucher (id "+column+" PRIMARY KEY AUTO_INCREMENT, name text); INSERT INTO voucher VALUES ("+last+", '')")
		r, all := sqltest.For[voucher, int64](t, l.Store), vouchers(3)
		require.ErrorIs(t, r.Add(t.Context(), all[0]), contracts.ErrConstraint, column)
		for _, mode := range batchModes {
			_, err := r.Batch().Add(all...).Save(t.Context(), mode)
			require.ErrorIs(t, err, contracts.ErrConstraint, column)
		}
		assert.Equal(t, vouchers(3), all)
		assert.Equal(t, 1, l.number("SELECT COUNT(*) FROM voucher"))
	}
}

func TestACopyKeepsKeyZeroAndLaterKeysPassItsOwn(t *testing.T) {
	source := newLedger(t, "SET sql_mode = 'NO_AUTO_VALUE_ON_ZERO';"+voucherTable+"INSERT INTO voucher VALUES (0, 'zero'), (40, 'forty')")
	target := sqltest.For[voucher, int64](t, newLedger(t, "").Store)
	_, err := repokit.Copy(t.Context(), target, sqltest.For[voucher, int64](t, source.Store))
	require.NoError(t, err)
	require.NoError(t, target.Add(t.Context(), &voucher{}))
	requireHolds(t, target, &voucher{0, "zero"}, &voucher{40, "forty"}, &voucher{41, ""})
}

func TestWithoutACounterAKeyThatAnotherTakesFirstIsDrawnAgain(t *testing.T) {
	for _, joined := range []bool{false, true} {
		l, ctx := newLedger(t, "CREATE TABLE voucher (id bigint PRIMARY KEY, name text)"), t.Context()
		r, v := sqltest.For[voucher, int64](t, l.Store), &voucher{Name: "mine"}
		if joined { // at REPEATABLE READ, whose snapshot never shows the other's rows
			tx, err := outsider(t, l.url).BeginTx(ctx, nil)
			require.NoError(t, err)
			require.NoError(t, tx.QueryRowContext(ctx, "SELECT COUNT(*) FROM voucher").Scan(new(int)))
			storetest.ExecMySQL(t, l.url, "INSERT INTO voucher VALUES (1, ''), (2, '')")
			require.NoError(t, errors.Join(l.Join(ctx, tx, func(ctx context.Context) error { return r.Add(ctx, v) }), tx.Commit()))
		} else {
			l.before("INSERT", "INSERT INTO voucher VALUES (1, ''), (2, '')")
			require.NoError(t, r.Add(ctx, v))
		}
		requireHolds(t, r, &voucher{ID: 1}, &voucher{ID: 2}, v)
	}
}

func TestATriggersDuplicateIsNotTakenForALostKey(t *testing.T) {
	l := newLedger(t, voucherTable+`CREATE TABLE seen (name varchar(20) PRIMARY KEY); INSERT INTO seen VALUES ('old');
		CREATE TRIGGER once AFTER INSERT ON voucher FOR EACH ROW INSERT INTO seen VALUES (NEW.name)`)
	assert.ErrorIs(t, sqltest.For[voucher, int64](t, l.Store).Add(t.Context(), &voucher{Name: "old"}), contracts.ErrDuplicate)
}

func TestPartsOfAKeyTakeTheirDefaultsAndTheirCounter(t *testing.T) {
	type key struct {
		Paid time.Time
		ID   int32
	}
	type payment struct {
		ID   int32     `repo:"key"`
		Paid time.Time `repo:"key"`
	}
	l := newLedger(t, "CREATE TABLE payment (id int AUTO_INCREMENT, paid datetime(3) DEFAULT CURRENT_TIMESTAMP(3), PRIMARY KEY (id, paid))")
	r, then := sqltest.For[payment, key](t, l.Store), time.Date(2001, 2, 3, 0, 0, 0, 0, time.UTC)
	all := []*payment{{}, {}, {Paid: then}, {ID: 50}, {}, {}, {ID: 90, Paid: then}}
	require.NoError(t, r.Add(t.Context(), all[0]))
	saveAll(t, r.Batch().Add(all[1:]...), sqltest.Atomic)
	requireHolds(t, r, all...)
	assert.True(t, all[1].Paid.After(then))
}

func TestAColumnThatTheServerStampsMovesUnlessAnUpdateSetsIt(t *testing.T) {
	type page struct {
		ID      int64
		Title   string
		Changed time.Time
	}
	l, ctx := newLedger(t, `CREATE TABLE page (id bigint PRIMARY KEY, title text,
		changed timestamp(6) DEFAULT CURRENT_TIMESTAMP(6) ON UPDATE CURRENT_TIMESTAMP(6))`), t.Context()
	r, then := sqltest.For[page, int64](t, l.Store), time.Date(2001, 2, 3, 0, 0, 0, 0, time.UTC)
	a, b, c := &page{ID: 1, Changed: then}, &page{ID: 2, Changed: then}, &page{ID: 3, Changed: then}
	saveAll(t, r.Batch().Add(a, b, c), sqltest.Atomic)
	for name, write := range map[string]func(...*page) contracts.IBatchSet[page, int64]{
		"update": func(all ...*page) contracts.IBatchSet[page, int64] { return r.Batch().Update(all...) },
		"upsert": func(all ...*page) contracts.IBatchSet[page, int64] { return r.Batch().Upsert(all...) },
	} {
		before := a.Changed
		a.Title, b.Title, b.Changed = name, name, b.Changed.Add(time.Hour)
		given := b.Changed
		saveAll(t, write(a, b, c), sqltest.Atomic)
		assert.True(t, a.Changed.After(before), name)
		assert.Equal(t, []time.Time{given, then}, []time.Time{b.Changed, c.Changed}, name)
		requireHolds(t, r, a, b, c)
	}
	c.Title = "alone"
	require.NoError(t, r.Update(ctx, c))
	b, err := r.Mutate(ctx, 2, func(p *page) error { p.Title = "mutated"; return nil })
	require.NoError(t, err)
	assert.True(t, b.Changed.After(a.Changed) && c.Changed.After(a.Changed))
	requireHolds(t, r, a, b, c)
}

func TestAStampedTokenSeesAnotherProgramsUpdateAndCostsNothing(t *testing.T) {
	type page struct {
		ID      int64
		Title   string
		Changed time.Time `concurrency:"token"`
	}
	l, ctx := newLedger(t, `CREATE TABLE page (id bigint PRIMARY KEY, title text,
		changed timestamp(6) DEFAULT CURRENT_TIMESTAMP(6) ON UPDATE CURRENT_TIMESTAMP(6))`), t.Context()
	r, p := sqltest.For[page, int64](t, l.Store), &page{ID: 1}
	require.NoError(t, r.Add(ctx, p))
	assert.Equal(t, 1, l.statements(func() { require.NoError(t, r.Update(ctx, p)) }))
	requireHolds(t, r, p)
	storetest.ExecMySQL(t, l.url, "UPDATE page SET title = 'theirs'")
	assert.ErrorIs(t, r.Update(ctx, p), contracts.ErrConflict)
}

func TestAnotherRowIsNotTakenForOneWhoseKeyATriggerHasChanged(t *testing.T) {
	url := storetest.MySQL(t)
	storetest.ExecMySQL(t, url, voucherTable+`INSERT INTO voucher (id, name) VALUES (1, 'first');
		CREATE TRIGGER shifts BEFORE INSERT ON voucher FOR EACH ROW SET NEW.id = NEW.id + IF(NEW.name = 'moved', 100, 0)`)
	for _, as := range []string{url, narrowUser(t, url, "SELECT, INSERT, UPDATE, DELETE")} {
		r := sqltest.For[voucher, int64](t, sqltest.Open(t, as))
		require.ErrorIs(t, r.Add(t.Context(), &voucher{ID: 1, Name: "moved"}), contracts.ErrConstraint)
		require.ErrorIs(t, r.Add(t.Context(), &voucher{ID: 1, Name: "stays"}), contracts.ErrDuplicate)
		requireHolds(t, r, &voucher{ID: 1, Name: "first"})
	}
}

func TestAKeyFromADefaultIsTheOneThatItsColumnKeeps(t *testing.T) {
	type ticket struct {
		ID string `repo:"key,default"`
	}
	l := newLedger(t, `CREATE TABLE day (id date DEFAULT (NOW()) PRIMARY KEY); CREATE TABLE share (id decimal(6, 2) DEFAULT (RAND()) PRIMARY KEY);
		CREATE TABLE label (id varchar(9) DEFAULT (CONCAT('é', FLOOR(RAND()))) PRIMARY KEY)`)
	for _, table := range []string{"day", "share"} {
		r, added := sqltest.For[ticket, string](t, l.Store, repokit.WithCollection(table)), &ticket{}
		require.NoError(t, r.Add(t.Context(), added))
		requireHolds(t, r, added)
	}
	labels := sqltest.For[ticket, string](t, l.Store, repokit.WithCollection("label"))
	if err := labels.Add(t.Context(), &ticket{}); err != nil { // only MariaDB returns the key
		require.ErrorIs(t, err, contracts.ErrNotSupported)
		return
	}
	requireHolds(t, labels, &ticket{"é0"})
}
