package owned_test

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

type ticket struct {
	ID      string
	Number  int64
	Title   string
	Shout   string
	Open    bool
	Status  string `repo:"default"`
	Secret  string `repo:"default"`
	Kind    *string
	Note    *string
	Opened  time.Time
	Version int64 `concurrency:"token"`
}

const (
	postgresTickets = `CREATE DOMAIN kind AS text NOT NULL DEFAULT 'bug';
	CREATE TABLE ticket (id text PRIMARY KEY, number bigserial UNIQUE, title text NOT NULL DEFAULT 'untitled' CHECK (title <> 'bad'),
		shout text GENERATED ALWAYS AS (upper(title)) STORED, open bool NOT NULL DEFAULT true, status varchar(9) NOT NULL DEFAULT 'new',
		secret text NOT NULL UNIQUE DEFAULT md5(random()::text), kind kind, note text DEFAULT 'none',
		opened timestamptz NOT NULL DEFAULT now(), version int8)`
	sqliteTickets = `CREATE TABLE ticket (id TEXT NOT NULL UNIQUE, number INTEGER PRIMARY KEY, title TEXT NOT NULL DEFAULT 'untitled' CHECK (title <> 'bad'),
		shout TEXT GENERATED ALWAYS AS (upper(title)), open BOOLEAN NOT NULL DEFAULT true, status TEXT NOT NULL DEFAULT 'new',
		secret TEXT NOT NULL UNIQUE DEFAULT (hex(randomblob(16))), kind TEXT NOT NULL DEFAULT 'bug', note TEXT DEFAULT 'none',
		opened TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP, version INTEGER)`
	mysqlTickets = `CREATE TABLE ticket (id varchar(36) PRIMARY KEY, number bigint NOT NULL AUTO_INCREMENT UNIQUE,
		title varchar(20) NOT NULL DEFAULT 'untitled' CHECK (title <> 'bad'), shout varchar(20) AS (upper(title)), open bool NOT NULL DEFAULT true,
		status varchar(9) NOT NULL DEFAULT 'new', secret varchar(32) NOT NULL UNIQUE DEFAULT (replace(uuid(), '-', '')),
		kind varchar(9) NOT NULL DEFAULT 'bug', note varchar(9) DEFAULT 'none', opened datetime(6) NOT NULL DEFAULT CURRENT_TIMESTAMP(6), version bigint)`
)

var longAgo = time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)

// variedTickets returns tickets that differ in the fields that they leave zero, with their keys in falling order.
func variedTickets(prefix string, n int) (tickets []*ticket) {
	for i := range n {
		t := &ticket{ID: fmt.Sprintf("%s%05d", prefix, n-i), Title: "t"}
		if i&1 != 0 {
			t.Status = "given"
		}
		if i&2 != 0 {
			t.Opened = longAgo
		}
		if i&4 != 0 {
			t.Kind = new("idea")
		}
		if i&8 != 0 {
			t.Secret = t.ID
		}
		tickets = append(tickets, t)
	}
	return tickets
}

func TestAnInsertLeavesZeroFieldsToTheirDefaultsAndTheStructGetsThem(t *testing.T) {
	each(t, postgresTickets, sqliteTickets, mysqlTickets, func(t *testing.T, db database) {
		tickets := repository[ticket, string](db, "ticket")
		a := &ticket{}
		require.NoError(t, tickets.Add(t.Context(), a))
		require.Equal(t, ticket{ID: a.ID, Number: 1, Status: "new", Secret: a.Secret, Kind: new("bug"), Opened: a.Opened, Version: 1}, *a,
			`false, "" and a NULL that the column takes are values`)
		require.Len(t, a.Secret, 32)
		require.True(t, a.Opened.After(longAgo))

		all := []*ticket{a}
		for name, mode := range modes {
			added, upserted := variedTickets(name+" add", 150), variedTickets(name+" upsert", 20)
			save(t, tickets.Batch().Add(added...).Upsert(upserted...), mode)
			for i, got := range added {
				require.Equal(t, added[0].Number+int64(i), got.Number, "numbers follow the order of the batch")
				require.Equal(t, []any{"T", i&1 != 0, i&2 != 0, i&4 != 0, i&8 != 0},
					[]any{got.Shout, got.Status != "new", got.Opened.Equal(longAgo), *got.Kind != "bug", len(got.Secret) != 32})
			}
			all = append(append(all, added...), upserted...)
		}
		requireStored(t, tickets, all...)
	})
}

func TestAnOverwriteKeepsWhatTheStructNeverLoaded(t *testing.T) {
	each(t, postgresTickets, sqliteTickets, mysqlTickets, func(t *testing.T, db database) {
		tickets := repository[ticket, string](db, "ticket")
		first := variedTickets("a", 16)
		save(t, tickets.Batch().Add(first...), modes["atomic"])
		for _, mode := range modes {
			var upserted, updated []*ticket
			for i, old := range first {
				upserted = append(upserted, &ticket{ID: old.ID, Title: "up"})
				if old.Title, old.Shout = "up", "UP"; i%3 == 0 {
					upserted[i].Status, old.Status = "other", "other"
				}
				old.Version++
			}
			save(t, tickets.Batch().Upsert(upserted...), mode)
			require.Equal(t, first, upserted)

			for i, old := range first {
				old.Status = ""
				if updated = append(updated, new(*old)); i%2 == 0 {
					updated[i].Number, updated[i].Opened = 0, time.Time{}
				}
				old.Version++
			}
			save(t, tickets.Batch().Update(updated...), mode)
			require.Equal(t, first, updated, "an update stores the zero of a field that is tagged default")
			requireStored(t, tickets, first...)
		}
	})
}

func TestAnUpdateStoresAZeroTimeWhereTheDefaultIsConstant(t *testing.T) {
	type lockout struct {
		ID    string
		Until time.Time
	}
	const table = `CREATE TABLE lockout (id varchar(9) PRIMARY KEY, until timestamp NOT NULL DEFAULT '2001-02-03 04:05:06')`
	each(t, table, table, strings.Replace(table, "timestamp", "datetime", 1), func(t *testing.T, db database) {
		lockouts, a := repository[lockout, string](db, "lockout"), &lockout{ID: "a"}
		require.NoError(t, lockouts.Add(t.Context(), a))
		require.Equal(t, longAgo, a.Until)
		require.NoError(t, lockouts.Update(t.Context(), &lockout{ID: "a"}))
		requireStored(t, lockouts, &lockout{ID: "a"})
	})
}

func TestATimeColumnThatWasAddedWorksLikeOneThatWasCreated(t *testing.T) {
	type before struct{ ID string }
	type after struct {
		ID    string
		Until time.Time
	}
	storetest.Each(t, func(t *testing.T, url string) {
		db, ctx := open(t, url), t.Context()
		_, err := repokit.For[before, string](ctx, db.Store, repokit.WithCollection("lockout"))
		require.NoError(t, err)
		lockouts, err := repokit.For[after, string](ctx, db.Store, repokit.WithCollection("lockout"), repokit.WithSchema(repokit.SchemaExtend))
		require.NoError(t, err)
		require.NoError(t, errors.Join(lockouts.Add(ctx, &after{"a", longAgo}), lockouts.Upsert(ctx, &after{ID: "a"})))
		requireStored(t, lockouts, &after{ID: "a"})
	})
}

func TestGeneratedKeysGoWithDefaults(t *testing.T) {
	type event struct {
		ID   int64
		Name string `repo:"default"`
		At   time.Time
	}
	check := func(t *testing.T, db database) {
		events, all := repository[event, int64](db, "event"), []*event{{}}
		require.NoError(t, events.Add(t.Context(), all[0]))
		for _, mode := range modes {
			batch := []*event{{}, {Name: "given"}, {At: longAgo}}
			save(t, events.Batch().Add(batch...), mode)
			require.Equal(t, []string{"x", "given", "x"}, []string{batch[0].Name, batch[1].Name, batch[2].Name})
			all = append(all, batch...)
		}
		requireStored(t, events, all...)
	}
	const columns = `name varchar(9) DEFAULT 'x', at timestamp DEFAULT CURRENT_TIMESTAMP)`
	const identity = `CREATE TABLE event (id int8 GENERATED ALWAYS AS IDENTITY PRIMARY KEY, ` + columns
	each(t, identity, `CREATE TABLE event (id INTEGER PRIMARY KEY, `+columns, `CREATE TABLE event (id bigint PRIMARY KEY AUTO_INCREMENT, `+columns, check)
	for name, trigger := range insertTriggers("event") {
		t.Run("no right to the sequence, "+name, func(t *testing.T) {
			check(t, open(t, storetest.Postgres(t), identity+";"+trigger).as(`GRANT ALL ON event TO %s`))
		})
	}
}

// insertTriggers returns scripts that give a PostgreSQL table no trigger, and one that changes nothing.
func insertTriggers(table string) map[string]string {
	return map[string]string{"plain": "", "with a trigger": `
		CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
		CREATE TRIGGER pass BEFORE INSERT ON ` + table + ` FOR EACH ROW EXECUTE FUNCTION pass()`}
}

func TestAKeyMayHoldTheTimeOfItsInsert(t *testing.T) {
	type key struct {
		Sensor string
		At     time.Time
	}
	type reading struct {
		Sensor string    `repo:"key"`
		At     time.Time `repo:"key,created"`
	}
	storetest.Each(t, func(t *testing.T, url string) {
		readings, err := repokit.For[reading, key](t.Context(), open(t, url).Store)
		require.NoError(t, err)
		a, b := &reading{Sensor: "a"}, &reading{Sensor: "b"}
		save(t, readings.Batch().Add(a).Upsert(b).Update(a), modes["best effort"])
		require.True(t, a.At.After(longAgo) && b.At.After(longAgo))
		requireStored(t, readings, a, b)
	})
}

func TestUpsertByKeepsWhatUpsertKeeps(t *testing.T) {
	type user struct {
		ID      int64
		Email   string    `repo:"unique"`
		Plan    string    `repo:"default"`
		Created time.Time `repo:"created"`
		Changed time.Time `concurrency:"token"`
	}
	storetest.Each(t, func(t *testing.T, url string) {
		users, err := repokit.For[user, int64](t.Context(), open(t, url).Store)
		require.NoError(t, err)
		first, second := &user{Email: "a", Plan: "paid"}, &user{Email: "a"}
		require.NoError(t, errors.Join(users.UpsertBy(t.Context(), []string{"email"}, first), users.UpsertBy(t.Context(), []string{"email"}, second)))
		require.Equal(t, user{first.ID, "a", "paid", first.Created, second.Changed}, *second)
		require.True(t, second.Changed.After(first.Changed))
		requireStored(t, users, second)
	})
}

func TestAStructThatIsNotStoredGetsNoDefaults(t *testing.T) {
	each(t, postgresTickets, sqliteTickets, mysqlTickets, func(t *testing.T, db database) {
		tickets, ctx := repository[ticket, string](db, "ticket"), t.Context()
		batch, want := variedTickets("a", 9), variedTickets("a", 9)
		batch[5].Title, want[5].Title = "bad", "bad"
		_, err := tickets.Batch().Add(batch...).Save(ctx, modes["atomic"])
		require.ErrorIs(t, err, contracts.ErrConstraint)
		require.Equal(t, want, batch)

		result, _ := tickets.Batch().Add(batch...).Save(ctx, modes["best effort"])
		require.Equal(t, 8, result.Added)
		require.Equal(t, want[5], batch[5])
		requireStored(t, tickets, append(batch[:5:5], batch[6:]...)...)

		a, runs := &ticket{ID: "retried"}, 0
		require.NoError(t, db.Transact(ctx, func(ctx context.Context) error {
			require.Equal(t, ticket{ID: "retried"}, *a)
			if err := errors.Join(tickets.Add(ctx, a), tickets.Update(ctx, a)); err != nil {
				return err
			}
			if runs++; runs == 1 {
				return contracts.ErrDeadlock
			}
			return nil
		}))
		stored, err := tickets.Get(ctx, "retried")
		require.NoError(t, err)
		require.Equal(t, stored, a)
	})
}

func TestALaterItemOfABatchSeesTheDefaultsOfItsStruct(t *testing.T) {
	each(t, postgresTickets, sqliteTickets, mysqlTickets, func(t *testing.T, db database) {
		tickets, a := repository[ticket, string](db, "ticket"), &ticket{ID: "a"}
		save(t, tickets.Batch().Add(a).Update(a), modes["atomic"])
		require.Equal(t, "new", a.Status)
		requireStored(t, tickets, a)
	})
}

// label is nullable, but is not NULL while it is zero.
type label string

func (l label) Value() (driver.Value, error) { return string(l), nil }

func (l *label) Scan(src any) error {
	text, _ := src.(string)
	*l = label(text)
	return nil
}

func TestADefaultKeyIsTheDatabases(t *testing.T) {
	type session struct {
		ID    uuid.UUID `repo:"key,default"`
		Name  string
		Label label `repo:"default"`
	}
	each(t, `CREATE TABLE session (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), name text UNIQUE, label text DEFAULT 'x')`,
		`CREATE TABLE session (id TEXT PRIMARY KEY DEFAULT ('00000000-0000-4000-8000-' || lower(hex(randomblob(6)))), name TEXT UNIQUE, label TEXT DEFAULT 'x')`,
		`CREATE TABLE session (id char(36) PRIMARY KEY DEFAULT (concat('00000000-0000-4000-8000-0000', left(uuid(), 8))),
			name varchar(20) UNIQUE, label varchar(9) DEFAULT 'x')`,
		func(t *testing.T, db database) {
			sessions := repository[session, uuid.UUID](db, "session")
			all := []*session{{Name: "added"}, {Name: "upserted"}}
			require.NoError(t, errors.Join(sessions.Add(t.Context(), all[0]), sessions.Upsert(t.Context(), all[1])))
			for name, mode := range modes {
				batch := []*session{{Name: name + "1"}, {ID: uuid.New(), Name: name + "2"}, {Name: name + "3"}}
				save(t, sessions.Batch().Add(batch...).Update(batch[0]), mode)
				all = append(all, batch...)
			}
			batch := []*session{{Name: "before"}, {Name: "added"}, {Name: "after"}}
			_, err := sessions.Batch().Add(batch...).Save(t.Context(), modes["atomic"])
			require.ErrorIs(t, err, contracts.ErrDuplicate)
			require.Equal(t, []*session{{Name: "before"}, {Name: "added"}, {Name: "after"}}, batch)
			_, err = sessions.Batch().Add(batch...).Save(t.Context(), modes["best effort"])
			require.ErrorIs(t, err, contracts.ErrDuplicate)
			require.Zero(t, batch[1].ID)

			all = append(all, batch[0], batch[2])
			requireStored(t, sessions, all...)
			for _, s := range all {
				require.Equal(t, []any{uuid.Version(4), label("x")}, []any{s.ID.Version(), s.Label})
			}
		})
}

func TestPartsOfAKeyTakeTheirDefaults(t *testing.T) {
	type key struct {
		Paid time.Time
		ID   int32
	}
	type payment struct {
		Paid time.Time `repo:"key"`
		ID   int32     `repo:"key"`
		Line int64
	}
	for name, trigger := range insertTriggers("payment") {
		t.Run(name, func(t *testing.T) {
			payments := repository[payment, key](open(t, storetest.Postgres(t), `
				CREATE TABLE payment (paid timestamptz DEFAULT now(), id serial, line int8 GENERATED ALWAYS AS IDENTITY, PRIMARY KEY (paid, id)) PARTITION BY RANGE (paid);
				CREATE TABLE old PARTITION OF payment FOR VALUES FROM (MINVALUE) TO ('2010-01-01');
				CREATE TABLE recent PARTITION OF payment DEFAULT;`+trigger), "payment")
			all := []*payment{{}}
			require.NoError(t, payments.Add(t.Context(), all[0]))
			for _, mode := range modes {
				for _, batch := range [][]*payment{{{}, {}, {}}, {{Paid: longAgo}, {Paid: longAgo}}, {{}, {Paid: longAgo}, {}}} {
					save(t, payments.Batch().Add(batch...), mode)
					all = append(all, batch...)
				}
			}
			requireStored(t, payments, all...)
			for i, p := range all {
				require.Equal(t, payment{p.Paid, int32(i + 1), int64(i + 1)}, *p)
				require.NotZero(t, p.Paid)
			}
		})
	}
}

func TestDefaultsNeedNoRightToTheirColumns(t *testing.T) {
	owner := open(t, storetest.Postgres(t), postgresTickets)
	db := owner.as(`GRANT INSERT (id, title, open, note, version) ON ticket TO %s; GRANT USAGE ON ticket_number_seq TO %s`)
	unread := []*ticket{{}, {}, {}}
	require.NoError(t, repository[ticket, string](db, "ticket").Add(t.Context(), unread[0]))
	save(t, repository[ticket, string](db, "ticket").Batch().Add(unread[1:]...), modes["atomic"])
	require.Zero(t, unread[0].Number, "the role may not read it")
	stored, err := repository[ticket, string](owner, "ticket").Get(t.Context(), unread[0].ID)
	require.NoError(t, err)
	require.EqualValues(t, 1, stored.Number)
}

func TestARowThatAPolicyHidesIsStillAdded(t *testing.T) {
	db := open(t, storetest.Postgres(t), postgresTickets, `ALTER TABLE ticket ENABLE ROW LEVEL SECURITY;
		CREATE POLICY reads ON ticket FOR SELECT USING (open); CREATE POLICY adds ON ticket FOR INSERT WITH CHECK (true)`).
		as(`GRANT SELECT, INSERT ON ticket TO %s; GRANT USAGE ON ticket_number_seq TO %s`)
	tickets, hidden, shown := repository[ticket, string](db, "ticket"), &ticket{}, &ticket{Open: true}
	require.NoError(t, errors.Join(tickets.Add(t.Context(), hidden), tickets.Add(t.Context(), shown)))
	requireStored(t, tickets, shown)
}
