package conformance

import (
	"errors"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var (
	extend = repokit.WithSchema(repokit.SchemaExtend)
	verify = repokit.WithSchema(repokit.SchemaVerify)
)

// ratedNote is a later version of note, with its fields in another order.
type ratedNote struct {
	Stars *int
	Text  string
	ID    string
}

var schemaRules = []rule{
	{text: "a collection that fits opens in every mode and keeps its entities", check: func(t *trial) {
		members := membersWith(t, member{"a", "x"})
		for _, mode := range []repokit.RepositoryOption{verify, extend, repokit.WithSchema(repokit.SchemaCreate)} {
			t.reopen()
			members.in(t.store, mode).holds(member{"a", "x"})
		}
	}},
	{text: "SchemaVerify creates nothing", check: func(t *trial) {
		first, second := openError[note, string](t, "note", verify), openError[note, string](t, "note", verify)
		if first != nil { // a backend with no schema of its own has nothing to miss
			require.ErrorIs(t, first, contracts.ErrSchema)
			require.ErrorIs(t, second, contracts.ErrSchema)
		}
		notesWith(t, "a").holds(note{ID: "a"})
	}},
	{text: "a missing column is ErrSchema or reads as zero", check: func(t *trial) {
		type signedNote struct{ ID, Text, Author string }
		notesWith(t, "a")
		if err := openError[signedNote, string](t, "note"); err != nil {
			require.ErrorIs(t, err, contracts.ErrSchema)
			require.ErrorContains(t, err, "author")
			return
		}
		collectionOf[signedNote, string](t, "note").holds(signedNote{ID: "a"})
	}},
	{text: "SchemaExtend adds columns that old entities read as zero", check: func(t *trial) {
		type fullNote struct {
			ID, Text, Author string
			Stars            *int
			Views            int
		}
		notesWith(t, "a")
		notes := collectionOf[fullNote, string](t, "note", extend)
		notes.add(&fullNote{"b", "new", "ann", new(5), 1})
		notes.reopened().holds(fullNote{ID: "a"}, fullNote{"b", "new", "ann", new(5), 1})
	}},
	{text: "SchemaExtend adds a token that old entities are checked by", with: features{tokens}, check: func(t *trial) {
		collectionOf[keyed[string], string](t, "doc").add(&keyed[string]{"a", "old"})
		docs := collectionOf[versioned[int64], string](t, "doc", extend)
		first, second := docs.get("a"), docs.get("a")
		require.NotZero(t, first.Version)
		require.NoError(t, docs.Update(t.ctx, first))
		require.ErrorIs(t, docs.Update(t.ctx, second), contracts.ErrConflict)
	}},
	{text: "SchemaExtend adds a unique index that covers old entities", check: func(t *trial) {
		type guest struct{ ID, Email string }
		collectionOf[guest, string](t, "member").add(&guest{"a", "x"})
		members := collectionOf[member, string](t, "member", extend)
		require.ErrorIs(t, members.Add(t.ctx, &member{"b", "x"}), contracts.ErrDuplicate)
	}},
	{text: "SchemaExtend refuses a unique index that old entities break", check: func(t *trial) {
		type guest struct{ ID, Email string }
		guests := collectionOf[guest, string](t, "member")
		guests.add(&guest{"a", "x"}, &guest{"b", "x"})
		require.ErrorIs(t, openError[member, string](t, "member", extend), contracts.ErrSchema)
		guests.holds(guest{"a", "x"}, guest{"b", "x"})
	}},
	{text: "every write leaves unmapped columns alone", check: func(t *trial) {
		rated := collectionOf[ratedNote, string](t, "note")
		var want []ratedNote
		for i, key := range []string{"a", "b", "c", "d", "e", "f"} {
			rated.add(&ratedNote{Stars: &i, ID: key})
			want = append(want, ratedNote{&i, "changed", key})
		}
		notes := notesWith(t)
		changed := func(key string) *note { return &note{key, "changed"} }
		require.NoError(t, notes.Update(t.ctx, changed("a")))
		require.NoError(t, notes.Upsert(t.ctx, changed("b")))
		notes.save(notes.Batch().Update(changed("c"), changed("d")).Upsert(changed("e"), changed("f")).Add(changed("g")), bestEffort)
		want = append(want, ratedNote{nil, "changed", "g"})
		rated.holds(want...)
		rated.reopened().holds(want...)
	}},
	{text: "a stored value that does not fit its field is an error that names the field", check: func(t *trial) {
		collectionOf[box[*int64], int](t, "box").add(&box[*int64]{1, nil}, &box[*int64]{2, new(int64(1 << 40))})
		boxes, err := repokit.For[box[int32], int](t.ctx, t.store, repokit.WithCollection("box"+t.suffix))
		require.NoError(t, err)
		_, err = boxes.Get(t.ctx, 2)
		require.ErrorIs(t, err, contracts.ErrSchema)
		require.ErrorContains(t, err, "Value")
		_, err = boxes.Get(t.ctx, 1)
		require.ErrorIs(t, err, contracts.ErrSchema, "NULL in a field that cannot hold it")
		require.ErrorContains(t, err, "Value")
	}},
	{text: "any legal name works in every statement", with: features{tokens}, check: func(t *trial) {
		type awkward struct {
			Order   string `repo:"key"`
			End     int    `repo:"unique"`
			Created string `db:"createdAt" repo:"index"`
			Odd     string `db:"it's \"é\" ? $1 :x %s"`
			Select  int    `concurrency:"token"`
		}
		const odd = `it's "é" ? $1 :x %s`
		for _, name := range []string{"Order Lines", "it's `\"é\"` ? $1 %s"} {
			c := collectionOf[awkward, string](t, name)
			a, b, d := &awkward{Order: "a", End: 1, Odd: "x"}, &awkward{Order: "b", End: 2, Odd: "x"}, &awkward{Order: "d", End: 3}
			require.NoError(t, errors.Join(c.Add(t.ctx, a), c.Update(t.ctx, a), c.Upsert(t.ctx, d), c.Delete(t.ctx, d)))
			c.save(c.Batch().Upsert(b, &awkward{Order: "c", End: 3}).Update(a, b), bestEffort)
			c = c.reopened()
			q := query.Query{Where: query.Contains(odd, "x"), OrderBy: []query.Order{query.Asc("createdAt"), query.Desc("end")}, Limit: 1}
			require.Equal(t, []awkward{*b, *a}, pageThrough(c, q))
			outcome{updated: 2}.check(t)(c.MutateWhere(t.ctx, q.Where, bestEffort, func(*awkward) error { return nil }))
			outcome{deleted: 3}.check(t)(c.DeleteWhere(t.ctx, query.Gt("select", 0), bestEffort))
		}
	}},
	{text: "names of the greatest length stay apart", check: func(t *trial) {
		type long struct {
			ID string
			A  string `db:"column_with_a_name_that_is_as_long_as_any_name_may_ever_be_at_1" repo:"unique"`
			B  string `db:"column_with_a_name_that_is_as_long_as_any_name_may_ever_be_at_2" repo:"unique"`
		}
		for _, last := range []string{"1", "2"} {
			longs := collectionOf[long, string](t, strings.Repeat("n", 62-len(t.suffix))+last)
			longs.add(&long{"a", "x", "y"})
			require.ErrorIs(t, longs.Add(t.ctx, &long{"b", "x", ""}), contracts.ErrDuplicate)
			require.ErrorIs(t, longs.Add(t.ctx, &long{"b", "", "y"}), contracts.ErrDuplicate)
			longs.reopened().holds(long{"a", "x", "y"})
		}
	}},
	{text: "stores that create one collection at once all succeed", check: func(t *trial) {
		stores := []*repokit.Store{t.store, t.secondStore(), t.secondStore(), t.secondStore()}
		keys := numberedKeys(2 * len(stores))
		require.NoError(t, errors.Join(together(len(keys), func(i int) error {
			members, err := repokit.For[member, string](t.ctx, stores[i%len(stores)], repokit.WithCollection("member"+t.suffix))
			if err != nil {
				return err
			}
			return members.Add(t.ctx, &member{keys[i], keys[i]})
		})...))
		require.Equal(t, len(keys), membersWith(t).count(query.All()))
	}},
}
