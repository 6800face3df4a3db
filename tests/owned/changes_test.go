package owned_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

type post struct {
	ID       string
	Title    string
	Comments int64
	Meta     map[string]any
	Version  int64 `concurrency:"token"`
}

type comment struct {
	ID, Post string
}

const (
	blogTables = `CREATE TABLE post (id text PRIMARY KEY, title text, comments int8 NOT NULL DEFAULT 0, meta jsonb, version int8);
		CREATE TABLE comment (id text PRIMARY KEY, post text REFERENCES post);
		INSERT INTO post (id, title, meta) VALUES ('a', '', '{"b": 1.0,  "a": [1]}'), ('b', '', NULL), ('c', '', NULL);`
	postgresBlog = blogTables + `
		CREATE FUNCTION count_comment() RETURNS trigger LANGUAGE plpgsql AS
			'BEGIN UPDATE post SET comments = comments + 1 WHERE id = NEW.post; RETURN NULL; END';
		CREATE TRIGGER counts AFTER INSERT ON comment FOR EACH ROW EXECUTE FUNCTION count_comment();`
	sqliteBlog = blogTables + `
		CREATE TRIGGER counts AFTER INSERT ON comment BEGIN UPDATE post SET comments = comments + 1 WHERE id = NEW.post; END;`
	mysqlBlog = `CREATE TABLE post (id varchar(36) PRIMARY KEY, title text, comments bigint NOT NULL DEFAULT 0, meta json, version bigint);
		CREATE TABLE comment (id varchar(36) PRIMARY KEY, post varchar(36), FOREIGN KEY (post) REFERENCES post (id));
		INSERT INTO post (id, title, meta) VALUES ('a', '', '{"b": 1.0,  "a": [1]}'), ('b', '', NULL), ('c', '', NULL);
		CREATE TRIGGER counts AFTER INSERT ON comment FOR EACH ROW UPDATE post SET comments = comments + 1 WHERE id = NEW.post`
)

func retitle(p *post) error {
	p.Title += "x"
	return nil
}

func TestACounterThatATriggerKeepsSurvivesAnEditOfTheTitle(t *testing.T) {
	type tagged struct {
		ID, Title string
		Comments  int64 `repo:"readonly"`
		Version   int64 `concurrency:"token"`
	}
	each(t, postgresBlog, sqliteBlog, mysqlBlog, func(t *testing.T, db database) {
		ctx, comments := t.Context(), repository[comment, string](db, "comment")
		_, err := repository[post, string](db, "post").Mutate(ctx, "a", func(p *post) error {
			return errors.Join(comments.Add(ctx, &comment{Post: "a"}), retitle(p))
		})
		require.NoError(t, err)

		posts := repository[tagged, string](db, "post")
		a, err := posts.Get(ctx, "a")
		require.NoError(t, err)
		require.NoError(t, comments.Add(ctx, &comment{Post: "a"}))
		a.Title += "y"
		require.NoError(t, posts.Update(ctx, a))
		require.Equal(t, tagged{"a", "xy", 2, 2}, *a)
	})
}

func TestABatchOfDifferentChangesWritesEachRowsOwnColumns(t *testing.T) {
	t.Run("postgres", func(t *testing.T) { changeDifferently(t, open(t, storetest.Postgres(t), postgresBlog)) })
	t.Run("mysql", func(t *testing.T) { changeDifferently(t, openMySQL(t, mysqlBlog)) })
}

func changeDifferently(t *testing.T, db database) {
	t.Helper()
	posts, ctx := repository[post, string](db, "post"), t.Context()
	batch := posts.Batch().Mutate("a", retitle).Mutate("b", func(p *post) error {
		p.Comments, p.Meta = 7, map[string]any{}
		return repository[comment, string](db, "comment").Add(ctx, &comment{Post: "a"})
	})
	save(t, batch, contracts.BatchOptions{Strategy: strategy.Optimistic})
	got, err := posts.GetMany(ctx, "a", "b")
	require.NoError(t, err)
	require.Equal(t, []*post{{"a", "x", 1, map[string]any{"a": []any{1.0}, "b": 1.0}, 1}, {"b", "", 7, map[string]any{}, 1}}, got)
}

func TestAStructHoldsWhatALaterItemsTriggerDidToItsRow(t *testing.T) {
	each(t, postgresBlog, sqliteBlog, mysqlBlog, func(t *testing.T, db database) {
		posts, comments := repository[post, string](db, "post"), repository[comment, string](db, "comment")
		for name, mode := range modes {
			p := &post{ID: name}
			_, err := db.Save(t.Context(), mode, posts.Batch().Add(p), comments.Batch().Add(&comment{Post: name}, &comment{Post: name}))
			require.NoError(t, err)
			require.Equal(t, post{ID: name, Comments: 2, Version: 1}, *p)
		}
	})
}

func TestMutateFiresNoTriggerOnColumnsThatItLeaves(t *testing.T) {
	const log = `CREATE TABLE fired (id text PRIMARY KEY);`
	exceptMySQL(t, postgresBlog+log+`CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO fired VALUES (NEW.id); RETURN NULL; END';
		CREATE TRIGGER watch AFTER UPDATE OF id, meta, comments ON post FOR EACH ROW EXECUTE FUNCTION note()`,
		sqliteBlog+log+`CREATE TRIGGER watch AFTER UPDATE OF id, meta, comments ON post BEGIN INSERT INTO fired VALUES (NEW.id); END`,
		func(t *testing.T, db database) {
			type row struct{ ID string }
			type tokenless struct{ ID, Title string }
			posts, fired, ctx := repository[post, string](db, "post"), repository[row, string](db, "fired"), t.Context()
			_, err := posts.MutateWhere(ctx, query.All(), modes["atomic"], retitle)
			require.NoError(t, err)
			_, err = repository[tokenless, string](db, "post").Mutate(ctx, "a", func(*tokenless) error { return nil })
			require.NoError(t, err)
			requireStored(t, fired)

			save(t, posts.Batch().Mutate("b", retitle).Mutate("a", func(p *post) error {
				p.Meta["a"].([]any)[0] = 2
				return nil
			}), modes["atomic"])
			requireStored(t, fired, &row{"a"})
		})
}

// A trigger that is not volatile writes nothing, so its table's Mutates share a wave.
func TestMutatesThatShareAWaveFireOnlyTheirOwnTriggers(t *testing.T) {
	db := open(t, storetest.Postgres(t), postgresBlog+`CREATE SEQUENCE fired;
		CREATE FUNCTION tick() RETURNS trigger STABLE LANGUAGE plpgsql AS 'BEGIN PERFORM nextval(''fired''); RETURN NULL; END';
		CREATE TRIGGER watch AFTER UPDATE OF comments ON post FOR EACH ROW EXECUTE FUNCTION tick()`)
	posts := repository[post, string](db, "post")
	save(t, posts.Batch().Mutate("a", retitle).Mutate("b", func(p *post) error {
		p.Comments++
		return nil
	}).Mutate("c", retitle), modes["atomic"])
	fired, err := repokit.Select[int](t.Context(), db.Store, "SELECT last_value FROM fired")
	require.NoError(t, err)
	require.Equal(t, []int{1}, fired)
}

func TestMutateNeedsTheRightToOnlyTheColumnsThatItChanges(t *testing.T) {
	db := open(t, storetest.Postgres(t), postgresBlog).as(`GRANT SELECT, UPDATE (title, version) ON post TO %s`)
	posts, ctx := repository[post, string](db, "post"), t.Context()
	for _, s := range []strategy.Strategy{strategy.Optimistic, strategy.Pessimistic} {
		_, err := posts.MutateWith(ctx, "a", contracts.MutateOptions{Strategy: s}, retitle)
		require.NoError(t, err)
		save(t, posts.Batch().Mutate("a", retitle).Mutate("b", func(*post) error { return nil }), contracts.BatchOptions{Strategy: s})
	}
	_, err := posts.MutateWhere(ctx, query.All(), modes["atomic"], retitle)
	require.NoError(t, err)
	a, err := posts.Get(ctx, "a")
	require.NoError(t, err)
	require.Equal(t, "xxxxx", a.Title)
}

func TestEachRowOfABatchMayChangeOtherColumns(t *testing.T) {
	type wide struct {
		ID                              string
		A, B, C, D, E, F, G, H, Version int64
	}
	storetest.EachSQL(t, func(t *testing.T, url string) {
		db, ctx := open(t, url), t.Context()
		rows, err := repokit.For[wide, string](ctx, db.Store)
		require.NoError(t, err)
		var want []*wide
		for i := range 256 {
			want = append(want, &wide{ID: fmt.Sprint(i), Version: int64(i)})
		}
		save(t, rows.Batch().Add(want...), modes["atomic"])
		change := func(w *wide) error {
			for bit, field := range []*int64{&w.A, &w.B, &w.C, &w.D, &w.E, &w.F, &w.G, &w.H} {
				*field += w.Version >> bit & 1
			}
			return nil
		}
		_, err = rows.MutateWhere(ctx, query.All(), modes["atomic"], change)
		require.NoError(t, err)
		for _, w := range want {
			require.NoError(t, change(w))
		}
		requireStored(t, rows, want...)
	})
}

type page struct {
	ID, Title string
	Changed   *time.Time `concurrency:"token"`
}

func TestATimeTokenRisesAtItsColumnsPrecision(t *testing.T) {
	const rows = `; INSERT INTO page VALUES ('null', '', NULL), ('future', '', `
	each(t, `CREATE TABLE page (id text PRIMARY KEY, title text, changed timestamp(0))`+rows+`'2200-01-01')`,
		`CREATE TABLE page (id TEXT PRIMARY KEY, title TEXT, changed INTEGER)`+rows+`7258118400)`,
		`CREATE TABLE page (id varchar(9) PRIMARY KEY, title text, changed datetime ON UPDATE CURRENT_TIMESTAMP)`+rows+`'2200-01-01')`,
		func(t *testing.T, db database) {
			pages, ctx := repository[page, string](db, "page"), t.Context()
			require.NoError(t, pages.Add(ctx, &page{ID: "new"}))
			all, err := pages.Find(ctx, query.Query{})
			require.NoError(t, err)
			rise := func(write func()) {
				var stale []page
				for _, p := range all {
					stale = append(stale, *p)
				}
				write()
				requireStored(t, pages, all...)
				for i, p := range all {
					require.GreaterOrEqual(t, p.Changed.Sub(*stale[i].Changed), time.Second)
					require.ErrorIs(t, pages.Update(ctx, &stale[i]), contracts.ErrConflict)
				}
			}
			for _, mode := range modes {
				rise(func() { save(t, pages.Batch().Update(all...).Update(all...), mode) })
				rise(func() {
					for _, p := range all {
						p.Changed = nil
					}
					save(t, pages.Batch().Upsert(all...), mode)
				})
			}
			require.ErrorIs(t, pages.Update(ctx, &page{ID: "null"}), contracts.ErrConflict, "a nil token never matches")
		})
}

func TestATriggerMaySetATimeToken(t *testing.T) {
	pages := repository[page, string](open(t, storetest.Postgres(t), `CREATE TABLE page (id text PRIMARY KEY, title text, changed timestamptz);
		CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.changed = clock_timestamp(); RETURN NEW; END';
		CREATE TRIGGER touch BEFORE INSERT OR UPDATE ON page FOR EACH ROW EXECUTE FUNCTION touch()`), "page")
	p := &page{}
	require.NoError(t, pages.Add(t.Context(), p))
	stale := *p
	save(t, pages.Batch().Update(p, p), modes["atomic"])
	requireStored(t, pages, p)
	require.ErrorIs(t, pages.Update(t.Context(), &stale), contracts.ErrConflict)
}

func TestAnUpdateIsRefusedIfATriggerLeavesItsTokenInTheSameSecond(t *testing.T) {
	type memo struct {
		ID      int64
		Text    string
		Updated time.Time `concurrency:"token"`
	}
	const table = `CREATE TABLE memo (id integer PRIMARY KEY, text text, updated timestamp(0)); INSERT INTO memo VALUES (1, 'old', '2024-03-02 10:00:00');`
	each(t, table+`CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.updated = ''2024-03-02 10:00:00''; RETURN NEW; END';
		CREATE TRIGGER touch BEFORE UPDATE ON memo FOR EACH ROW EXECUTE FUNCTION touch()`,
		table+`CREATE TRIGGER touch AFTER UPDATE ON memo BEGIN UPDATE memo SET updated = '2024-03-02 10:00:00'; END`,
		table+`CREATE TRIGGER touch BEFORE UPDATE ON memo FOR EACH ROW SET NEW.updated = '2024-03-02 10:00:00'`, func(t *testing.T, db database) {
			t.Helper()
			memos := repository[memo, int64](db, "memo")
			old := memo{1, "old", time.Date(2024, 3, 2, 10, 0, 0, 0, time.UTC)}
			changed := &memo{1, "new", old.Updated}
			require.ErrorIs(t, memos.Update(t.Context(), changed), contracts.ErrSchema)
			for _, mode := range modes {
				_, err := memos.Batch().Update(changed).Save(t.Context(), mode)
				require.ErrorIs(t, err, contracts.ErrSchema)
			}
			_ = db.Transact(t.Context(), func(ctx context.Context) error {
				require.ErrorIs(t, memos.Update(ctx, changed), contracts.ErrSchema)
				return nil
			})
			require.Equal(t, old.Updated, changed.Updated)
			requireStored(t, memos, &old)
		})
}
