package conformance

import (
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var entityRules = []rule{
	{text: "Get of a missing key is ErrNotFound and names it", check: func(t *trial) {
		notes := notesWith(t)
		notes.lacks("nobody")
		notes.add(&note{ID: "nobod"}, &note{ID: "nobody else"})
		entity, err := notes.Get(t.ctx, "nobody")
		require.Nil(t, entity)
		require.ErrorIs(t, err, contracts.ErrNotFound)
		require.ErrorContains(t, err, "nobody")
		require.ErrorContains(t, err, notes.name)
	}},
	{text: "GetMany returns one entity for each key in the order asked", check: func(t *trial) {
		keys := numberedKeys(300)
		notes := notesWith(t, keys...)
		slices.Reverse(keys)
		keys = append(keys[1:], keys[7])
		found, err := notes.GetMany(t.ctx, keys...)
		require.NoError(t, err)
		require.Equal(t, keys, noteKeys(valuesOf(found)))
		require.Same(t, found[6], found[len(found)-1], "a key that is asked twice")

		found, err = notes.GetMany(t.ctx)
		require.NoError(t, err)
		require.Empty(t, found)
	}},
	{text: "GetMany with a missing key is ErrNotFound and names it", check: func(t *trial) {
		_, err := notesWith(t, "a", "z").GetMany(t.ctx, "z", "nobody", "a")
		require.ErrorIs(t, err, contracts.ErrNotFound)
		require.ErrorContains(t, err, "nobody")
	}},
	{text: "Add of a taken key is ErrDuplicate and changes nothing", check: func(t *trial) {
		notes := notesWith(t, "a")
		require.ErrorIs(t, notes.Add(t.ctx, &note{"a", "again"}), contracts.ErrDuplicate)
		notes.holds(note{ID: "a"})
	}},
	{text: "a change to a missing entity is ErrNotFound and inserts nothing", check: func(t *trial) {
		notes := notesWith(t, "a")
		require.ErrorIs(t, notes.Update(t.ctx, &note{ID: "b"}), contracts.ErrNotFound)
		require.ErrorIs(t, notes.Delete(t.ctx, &note{ID: "b"}), contracts.ErrNotFound)
		require.ErrorIs(t, notes.DeleteByKey(t.ctx, "b"), contracts.ErrNotFound)
		notes.holds(note{ID: "a"})
	}},
	{text: "without a token the last write wins", check: func(t *trial) {
		notes := notesWith(t, "a", "b", "c")
		require.NoError(t, notes.Update(t.ctx, &note{"a", "first"}))
		require.NoError(t, notes.Update(t.ctx, &note{"a", "last"}))
		require.NoError(t, notes.Update(t.ctx, &note{"a", "last"}), "an update that changes no value")
		require.NoError(t, notes.Upsert(t.ctx, &note{"b", "replaced"}))
		require.NoError(t, notes.Upsert(t.ctx, &note{"d", "inserted"}))
		require.NoError(t, notes.Delete(t.ctx, &note{"c", "never stored"}))
		notes.holds(note{"a", "last"}, note{"b", "replaced"}, note{"d", "inserted"})
	}},
	{text: "an entity that is only a key can be written in every way", check: func(t *trial) {
		type tag struct{ ID string }
		tags := collectionOf[tag, string](t, "tag")
		require.NoError(t, tags.Add(t.ctx, &tag{"a"}))
		require.NoError(t, tags.Update(t.ctx, &tag{"a"}))
		require.NoError(t, tags.Upsert(t.ctx, &tag{"a"}))
		require.ErrorIs(t, tags.Update(t.ctx, &tag{"b"}), contracts.ErrNotFound)
		batch := tags.Batch().Upsert(&tag{"a"}, &tag{"b"}).Update(&tag{"b"}, &tag{"c"})
		outcome{upserted: 2, updated: 1, failed: failures{3: contracts.ErrNotFound}}.check(t)(batch.Save(t.ctx, bestEffort))
		tags.holds(tag{"a"}, tag{"b"})
	}},
	{text: "collections are independent", check: func(t *trial) {
		notes, drafts := notesWith(t, "a"), collectionOf[note, string](t, "draft")
		drafts.lacks("a")
		drafts.add(&note{"a", "draft"}, &note{"b", "draft"})
		outcome{deleted: 1}.check(t)(notes.DeleteWhere(t.ctx, query.All(), bestEffort))
		drafts.holds(note{"a", "draft"}, note{"b", "draft"})
	}},
	{text: "every entity is the caller's own copy", check: func(t *trial) {
		type parcel struct {
			ID    string
			Data  []byte
			Tags  []string
			Label *string
		}
		pack := func() *parcel { return &parcel{"a", []byte("data"), []string{"tag"}, new("label")} }
		spoil := func(p *parcel) { p.Data[0], p.Tags[0], *p.Label = 'x', "spoilt", "spoilt" }
		parcels := collectionOf[parcel, string](t, "parcel")
		written := pack()
		require.NoError(t, parcels.Add(t.ctx, written))
		spoil(written)
		kept := parcels.get("a")
		spoil(parcels.get("a"))
		spoil(&parcels.all()[0])
		require.Equal(t, pack(), kept)
		parcels.holds(*pack())
	}},
}

func noteKeys(notes []note) []string {
	keys := make([]string, len(notes))
	for i, n := range notes {
		keys[i] = n.ID
	}
	return keys
}
