package json

import (
	"math"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

type user struct {
	ID    string
	Email *string `repo:"unique"`
	Org   string  `repo:"unique:seat"`
	Seat  int     `repo:"unique:seat"`
}

func TestEveryKindOfValueSurvivesTheJournalAndTheFold(t *testing.T) {
	type key struct {
		Shard int32
		Ref   uuid.UUID
	}
	type sample struct {
		Shard      int32     `repo:"key"`
		Ref        uuid.UUID `repo:"key"`
		On         bool
		Count      int64
		Large      float64
		Small      float32
		Text       string
		Nil, Empty []byte
		At         time.Time
		Inner      struct{ A map[string]int }
	}
	want := []*sample{
		{Shard: -1, Ref: uuid.Max, Count: math.MinInt64, Large: 123456789012345678901, Small: 0.1, Empty: []byte{}},
		{
			Shard: 2, On: true, Count: math.MaxInt64, Large: math.SmallestNonzeroFloat64, Small: math.MaxFloat32,
			Text: "\"\\\n\x01\u2028é", Empty: []byte{0, 255}, At: time.Date(9999, 12, 31, 23, 59, 59, 999999000, time.UTC),
		},
	}
	want[1].Inner.A = map[string]int{"}": 1}
	f := newFolder(t)
	store := f.open(t)
	_, err := repo[sample, key](t, store).Batch().Add(want[1], want[0]).Save(t.Context(), contracts.BatchOptions{})
	require.NoError(t, err)
	pending := f.crashed(t)
	require.NoError(t, store.Close())
	for _, f := range []folder{pending, f} {
		got, err := load[sample, key](t.Context(), f.open(t))
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

func TestAGeneratedKeyIsNeverUsedAgain(t *testing.T) {
	f := folderOf(t, map[string]string{"ticket.json": `[{"id": 7}]`})
	want := int64(8)
	addAndDelete := func(store *repokit.Store) {
		tickets, added := repo[ticket, int64](t, store), &ticket{}
		require.NoError(t, tickets.Add(t.Context(), added))
		require.Equal(t, want, added.ID)
		require.NoError(t, tickets.Delete(t.Context(), added))
		want++
	}
	first, folding := f.open(t), f.open(t, foldAt(1))
	for _, store := range []*repokit.Store{first, first, folding, first, folding} {
		addAndDelete(store)
	}
	_, err := repo[ticket, int64](t, first).Batch().Add(&ticket{ID: 100}).DeleteByKey(100, 7).Save(t.Context(), contracts.BatchOptions{})
	require.NoError(t, err)
	want = 101
	addAndDelete(f.crashed(t).open(t))

	require.NoError(t, first.Close())
	require.NoError(t, folding.Close())
	require.Equal(t, "[]\n", f.read(t, "ticket.json"))
	want = 101
	addAndDelete(f.open(t))
}

func TestGeneratedKeysStopAtTheFieldsMaximum(t *testing.T) {
	type tiny struct{ ID int8 }
	tinies := repo[tiny, int8](t, folderOf(t, map[string]string{"tiny.json": `[{"id": 126}]`}).open(t))
	require.NoError(t, tinies.Add(t.Context(), &tiny{}))
	require.ErrorIs(t, tinies.Add(t.Context(), &tiny{}), contracts.ErrConstraint)
}

func TestUniqueValuesHoldAcrossStores(t *testing.T) {
	f := newFolder(t)
	ctx, here, there := t.Context(), repo[user, string](t, f.open(t)), repo[user, string](t, f.open(t))
	ann, bob := &user{ID: "ann", Email: new("a"), Seat: 1}, &user{ID: "bob", Email: new("b"), Seat: 2}
	require.NoError(t, here.Add(ctx, ann))
	require.NoError(t, there.Add(ctx, bob))
	require.ErrorIs(t, there.Add(ctx, &user{ID: "cy", Email: new("a")}), contracts.ErrDuplicate)
	require.ErrorIs(t, here.Upsert(ctx, &user{ID: "ann", Seat: 2}), contracts.ErrDuplicate)
	require.NoError(t, here.Add(ctx, &user{ID: "cy", Org: "x", Seat: 2}))
	require.NoError(t, here.Add(ctx, &user{ID: "di", Org: "y", Seat: 2}), "NULLs never collide")

	// One entry, in which the two have swapped.
	_, err := here.Batch().
		Update(&user{ID: "ann", Seat: 1}, &user{ID: "bob", Email: new("a"), Seat: 2}, &user{ID: "ann", Email: new("b"), Seat: 1}).
		Save(ctx, contracts.BatchOptions{})
	require.NoError(t, err)
	require.ErrorIs(t, there.Add(ctx, &user{ID: "eve", Email: new("b")}), contracts.ErrDuplicate)
	require.NoError(t, there.DeleteByKey(ctx, "ann"))
	require.NoError(t, here.Add(ctx, &user{ID: "eve", Email: new("b")}))
}

func TestAUniqueIndexBindsAProgramThatDoesNotDeclareIt(t *testing.T) {
	type contact struct{ ID, Email string }
	addTwins := func(f folder) error {
		contacts := repo[contact, string](t, f.open(t), repokit.WithCollection("user"))
		require.NoError(t, contacts.Add(t.Context(), &contact{ID: "bob", Email: "b"}))
		return contacts.Add(t.Context(), &contact{ID: "cy", Email: "b"})
	}
	created := newFolder(t)
	repo[user, string](t, created.open(t))
	require.ErrorIs(t, addTwins(created), contracts.ErrDuplicate)

	f := folderOf(t, map[string]string{"user.json": "[]"})
	store := f.open(t)
	require.NoError(t, repo[contact, string](t, store, repokit.WithCollection("user")).Add(t.Context(), &contact{ID: "di"}))
	require.NoError(t, repo[user, string](t, store).Add(t.Context(), &user{ID: "ann"}))
	require.ErrorIs(t, addTwins(f.crashed(t)), contracts.ErrDuplicate)
	require.NoError(t, store.Close())
	require.ErrorIs(t, addTwins(f.crashed(t)), contracts.ErrDuplicate)
	require.NoError(t, addTwins(folderOf(t, map[string]string{"user.json": f.read(t, "user.json")})), "the index goes with the journal")
}

func TestAUniqueValueThatAnEditRepeatsIsReported(t *testing.T) {
	f := newFolder(t)
	users := repo[user, string](t, f.open(t))
	require.NoError(t, users.Add(t.Context(), &user{ID: "ann", Email: new("a")}))
	f.write(t, "user.json", `[{"id": "bob", "email": "a"}, {"id": "cy"}, {"id": "di"}]`)
	_, err := users.Get(t.Context(), "ann")
	require.ErrorIs(t, err, contracts.ErrCorrupt)
	require.ErrorContains(t, err, `line 1, column 2: keys "ann" and "bob" have the same "email"`)

	f.write(t, "user.json", `[{"id": "bob", "email": "b"}, {"id": "cy"}, {"id": "di"}]`)
	_, err = users.Get(t.Context(), "ann")
	require.NoError(t, err, "missing fields never collide")
}

func TestSeveralStructsShareACollection(t *testing.T) {
	type contact struct{ ID, Email string }
	type numbered struct{ ID int64 }
	store := newFolder(t).open(t)
	ctx, name := t.Context(), repokit.WithCollection("user")
	contacts, users := repo[contact, string](t, store, name), repo[user, string](t, store)
	require.NoError(t, users.Add(ctx, &user{ID: "ann", Org: "x", Seat: 4}))
	require.NoError(t, contacts.Update(ctx, &contact{ID: "ann", Email: "a"}))
	ann, err := users.Get(ctx, "ann")
	require.NoError(t, err)
	require.Equal(t, &user{ID: "ann", Email: new("a"), Org: "x", Seat: 4}, ann)
	require.ErrorIs(t, contacts.Add(ctx, &contact{ID: "bob", Email: "a"}), contracts.ErrDuplicate)

	_, err = repokit.For[numbered, int64](ctx, store, name)
	require.ErrorIs(t, err, contracts.ErrSchema)
}

func TestAStructThatDoesNotFitLeavesNoTrace(t *testing.T) {
	type otherKey struct {
		Owner string `repo:"key"`
	}
	type uniqueVersion struct {
		ID      string
		Version int64 `repo:"unique"`
	}
	store, name := seeded(t).open(t), repokit.WithCollection("account")
	_, err := repokit.For[otherKey, string](t.Context(), store, name)
	require.ErrorIs(t, err, contracts.ErrSchema)
	_, err = repokit.For[uniqueVersion, string](t.Context(), store, name)
	require.ErrorIs(t, err, contracts.ErrSchema)
	setBalance(t, store, "cy", 3)

	f := newFolder(t)
	setBalance(t, f.open(t), "ann", 1)
	_, err = repokit.For[otherKey, string](t.Context(), f.open(t), name)
	require.ErrorIs(t, err, contracts.ErrSchema, "the pending writes have another key")
}

func TestSchemaVerifyCreatesNothing(t *testing.T) {
	f := newFolder(t)
	store, verify := f.open(t), repokit.WithSchema(repokit.SchemaVerify)
	_, err := repokit.For[account, string](t.Context(), store, verify)
	require.ErrorIs(t, err, contracts.ErrSchema)
	require.Empty(t, f.files(t))

	accountsOf(t, store)
	require.Equal(t, "[]\n", f.read(t, "account.json"))
	repo[account, string](t, f.open(t), verify)
}

func TestSchemaExtendRefusesAUniqueFieldThatRecordsWouldShare(t *testing.T) {
	type member[E any] struct {
		ID    int64
		Email E `repo:"unique"`
	}
	store := folderOf(t, map[string]string{"two.json": `[{"id": 1}, {"id": 2}]`, "one.json": `[{"id": 1}, {"id": 2, "email": "a"}]`}).open(t)
	extend := repokit.WithSchema(repokit.SchemaExtend)
	_, err := repokit.For[member[string], int64](t.Context(), store, extend, repokit.WithCollection("two"))
	require.ErrorIs(t, err, contracts.ErrSchema)
	require.ErrorContains(t, err, "lack the unique field Email")
	repo[member[*string], int64](t, store, extend, repokit.WithCollection("two"))
	repo[member[string], int64](t, store, extend, repokit.WithCollection("one"))
}

func TestSchemaExtendAddsATokenThatNoRecordHas(t *testing.T) {
	for _, c := range []struct {
		content string
		option  repokit.RepositoryOption
		want    int64
	}{
		{`[{"id": "ann"}]`, repokit.WithSchema(repokit.SchemaCreate), -1},
		{`[{"id": "ann"}]`, repokit.WithSchema(repokit.SchemaExtend), 1},
		{`[{"id": "ann"}, {"id": "bob", "version": 4}]`, repokit.WithSchema(repokit.SchemaExtend), -1},
	} {
		f := folderOf(t, map[string]string{"account.json": c.content})
		got, err := load[account, string](t.Context(), f.open(t), c.option)
		require.NoError(t, err)
		require.Equal(t, c.want, got[0].Version)
		got, err = load[account, string](t.Context(), f.open(t))
		require.NoError(t, err)
		require.Equal(t, c.want, got[0].Version, "another store")
	}
}
