package conformance

import (
	"math"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

type member struct {
	ID    string
	Email string `repo:"unique"`
}

func membersWith(t *trial, added ...member) collection[member, string] {
	t.Helper()
	members := collectionOf[member, string](t, "member")
	members.add(pointersTo(added)...)
	return members
}

var uniqueRules = []rule{
	{text: "a taken unique value is ErrDuplicate for every write", check: func(t *trial) {
		members := membersWith(t, member{"a", "x"}, member{"b", "y"})
		for range 2 {
			fresh := &member{Email: "x"}
			require.ErrorIs(t, members.Add(t.ctx, fresh), contracts.ErrDuplicate)
			require.Empty(t, fresh.ID, "a failed write generates no key")
			require.ErrorIs(t, members.Update(t.ctx, &member{"b", "x"}), contracts.ErrDuplicate)
			require.ErrorIs(t, members.Upsert(t.ctx, &member{"b", "x"}), contracts.ErrDuplicate)
			require.ErrorIs(t, members.Upsert(t.ctx, &member{"c", "x"}), contracts.ErrDuplicate)
			members.holds(member{"a", "x"}, member{"b", "y"})
			members = members.reopened()
		}
	}},
	{text: "an entity may keep its unique value and frees it when it lets go", check: func(t *trial) {
		members := membersWith(t, member{"a", "x"}, member{"b", "y"})
		require.NoError(t, members.Update(t.ctx, &member{"a", "x"}))
		require.NoError(t, members.Upsert(t.ctx, &member{"a", "x"}))
		require.NoError(t, members.Update(t.ctx, &member{"a", "X"}))
		require.NoError(t, members.DeleteByKey(t.ctx, "b"))
		require.ErrorIs(t, members.Add(t.ctx, &member{"a", "z"}), contracts.ErrDuplicate)
		members.add(&member{"c", "x"}, &member{"d", "y"}, &member{"e", "z"})
		members.holds(member{"a", "X"}, member{"c", "x"}, member{"d", "y"}, member{"e", "z"})
	}},
	{text: "a unique index spans its fields and lets NULLs repeat", check: func(t *trial) {
		type booking struct {
			ID   string
			Room string `repo:"unique:slot"`
			Hour *int   `repo:"unique:slot,index"`
		}
		bookings := collectionOf[booking, string](t, "booking")
		bookings.add(&booking{"a", "1", new(11)}, &booking{"b", "11", new(1)}, &booking{"c", "1", new(1)}, &booking{"d", "1", nil}, &booking{"e", "1", nil})
		require.ErrorIs(t, bookings.Add(t.ctx, &booking{"f", "1", new(11)}), contracts.ErrDuplicate)
		require.ErrorIs(t, bookings.Update(t.ctx, &booking{"d", "1", new(1)}), contracts.ErrDuplicate)
	}},
	{text: "a unique index compares values of every kind as they are stored", check: func(t *trial) {
		noon := time.Date(2024, 6, 1, 12, 0, 0, 0, time.UTC)
		checkCollision(t, "time", noon, noon.Add(999).In(time.FixedZone("", 3600)), noon.Add(time.Microsecond))
		checkCollision(t, "float", 0, math.Copysign(0, -1), math.SmallestNonzeroFloat64)
		checkCollision(t, "bytes", []byte{}, []byte{}, []byte{0})
		checkCollision(t, "text", "", "", " ")
	}},
	{text: "in a batch a unique value goes to the first item that asks for it", check: func(t *trial) {
		members := membersWith(t, member{"a", "a"}, member{"b", "b"}, member{"c", "c"})
		batch := members.Batch().
			Add(&member{"z", "x"}, &member{"y", "x"}, &member{"y", "y"}, &member{"x", "a"}).
			Update(&member{"c", "u"}, &member{"b", "u"}, &member{"a", "v"}).
			Upsert(&member{"w", "w"}, &member{"b", "w"}, &member{"v", "v"})
		taken := contracts.ErrDuplicate
		outcome{added: 2, updated: 2, upserted: 1, failed: failures{1: taken, 3: taken, 5: taken, 8: taken, 9: taken}}.check(t)(batch.Save(t.ctx, bestEffort))
		members.holds(member{"a", "v"}, member{"b", "b"}, member{"c", "u"}, member{"w", "w"}, member{"y", "y"}, member{"z", "x"})
	}},
	{text: "in a batch a unique value that one item frees is free for the next", check: func(t *trial) {
		for _, mode := range t.modes() {
			members := membersWith(t, member{"a", "1"}, member{"b", "2"}, member{"c", "3"}, member{"d", "9"})
			members.save(members.Batch().
				Update(&member{"c", "4"}, &member{"b", "3"}, &member{"a", "2"}).
				Upsert(&member{"c", "5"}, &member{"b", "4"}, &member{"a", "3"}).
				DeleteByKey("d").Add(&member{"e", "9"}), mode)
			members.holds(member{"a", "3"}, member{"b", "4"}, member{"c", "5"}, member{"e", "9"})
			members.clear()
		}
	}},
	{text: "an atomic batch names the item that asks for a taken value and keeps no value", with: features{atomicBatch}, check: func(t *trial) {
		members := membersWith(t, member{"a", "a"}, member{"b", "b"}, member{"c", "c"})
		want := outcome{skipped: 2, failed: failures{1: contracts.ErrDuplicate}}
		want.check(t)(members.Batch().Add(&member{"z", "x"}, &member{"y", "x"}, &member{"x", "a"}).Save(t.ctx, allOrNothing))
		want.check(t)(members.Batch().Update(&member{"c", "x"}, &member{"b", "x"}, &member{"a", "y"}).Save(t.ctx, allOrNothing))
		want.check(t)(members.Batch().Upsert(&member{"z", "x"}, &member{"b", "x"}, &member{"a", "y"}).Save(t.ctx, allOrNothing))
		require.ErrorIs(t, members.Add(t.ctx, &member{"d", "c"}), contracts.ErrDuplicate)
		members.add(&member{"d", "x"})
		members.holds(member{"a", "a"}, member{"b", "b"}, member{"c", "c"}, member{"d", "x"})
	}},
	{text: "an item that a unique index refuses gets no generated key", check: func(t *trial) {
		type badge struct {
			ID   int64
			Code string `repo:"unique"`
		}
		badges := collectionOf[badge, int64](t, "badge")
		added := []*badge{{Code: "x"}, {Code: "x"}, {Code: "y"}}
		outcome{added: 2, failed: failures{1: contracts.ErrDuplicate}}.check(t)(badges.Batch().Add(added...).Save(t.ctx, bestEffort))
		require.Zero(t, added[1].ID)
		badges.holds(*added[0], *added[2])
	}},
}

func checkCollision[V any](t *trial, name string, first, same, other V) {
	type uniqueBox struct {
		ID    int
		Value V `repo:"unique"`
	}
	boxes := collectionOf[uniqueBox, int](t, name)
	boxes.add(&uniqueBox{1, first}, &uniqueBox{2, other})
	require.ErrorIs(t, boxes.Add(t.ctx, &uniqueBox{3, same}), contracts.ErrDuplicate, name)
}
