package conformance

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// keyed is an entity whose key has the type K.
type keyed[K comparable] struct {
	ID   K
	Body string
}

type seat struct {
	Hall   string `repo:"key"`
	Body   string
	Number int32 `repo:"key"`
}

type seatKey struct {
	Hall   string
	Number int32
}

var keyRules = []rule{
	{text: "an entity may point to a key that an earlier item of its batch generates", check: func(t *trial) {
		type reply struct {
			ID     string
			Ticket *int64
		}
		tickets, replies := collectionOf[ticket, int64](t, "ticket"), collectionOf[reply, string](t, "reply")
		for _, opts := range t.modes() {
			asked := &ticket{}
			answer := &reply{Ticket: &asked.ID}
			_, err := t.store.Save(t.ctx, opts, tickets.Batch().Add(asked), replies.Batch().Add(answer))
			require.NoError(t, err)
			require.Positive(t, asked.ID)
			require.Equal(t, asked.ID, *replies.get(answer.ID).Ticket)
		}
	}},
	{text: "text keys are exact and sort by their bytes", check: func(t *trial) {
		type code string
		keys := []code{
			" ", `"`, "%", "'; --", "../x", "01", "1", "1.0", "A", "NULL", `\`, "_", "a", "a\n", "a ", "a,b",
			"e\u0301", code(strings.Repeat("k", 1024)), "{a}", "é", "\uffff", "😀",
		}
		checkSingleKeys(t, "text", keys...)
	}},
	{text: "integer keys are exact and sort as numbers", check: func(t *trial) {
		checkSingleKeys[int64](t, "int64", math.MinInt64, -10, -2, 2, 10, 1<<53, 1<<53+1, math.MaxInt64)
		checkSingleKeys[uint8](t, "uint8", 1, 127, 128, 255)
	}},
	{text: "UUID keys are exact and sort by their bytes", check: func(t *trial) {
		checkSingleKeys(t, "uuid", uuid.UUID{15: 1}, uuid.UUID{0x7f}, uuid.UUID{0x80}, uuid.UUID{0xa0}, uuid.Max)
	}},
	{text: "composite keys are exact and sort field by field", check: func(t *trial) {
		keys := []seatKey{{"", 0}, {"", 1}, {"a", -1}, {"a", 0}, {"a", 2}, {"a", 11}, {"a,1", 1}, {"a1", 1}, {"b", 2}}
		checkKeys(collectionOf[seat, seatKey](t, "seat"), keys, func(k seatKey, body string) seat { return seat{k.Hall, body, k.Number} })
	}},
	{text: "a time in a composite key is an instant, and sorts as one", check: func(t *trial) {
		type readingKey struct {
			At    time.Time
			Meter int64
		}
		type reading struct {
			At    time.Time `repo:"key"`
			Meter int64     `repo:"key"`
			Body  string
		}
		at, readings := time.Date(2024, 3, 2, 23, 0, 0, 0, time.UTC), collectionOf[reading, readingKey](t, "reading")
		keys := []readingKey{{time.Time{}, 0}, {at, 1}, {at, 2}, {at.Add(time.Microsecond), 1}, {at.Add(time.Second / 2), 1}, {at.Add(time.Hour), 1}}
		checkKeys(readings, keys, func(k readingKey, body string) reading { return reading{k.At, k.Meter, body} })

		readings, elsewhere := readings.reopened(), at.In(time.FixedZone("", 7200))
		readings.add(&reading{at, 1, "first"})
		require.ErrorIs(t, readings.Add(t.ctx, &reading{elsewhere, 1, "second"}), contracts.ErrDuplicate)
		require.Equal(t, reading{at, 1, "first"}, *readings.get(readingKey{elsewhere, 1}))
	}},
	{text: "a zero key selects no other entity", check: func(t *trial) {
		tickets := collectionOf[ticket, int64](t, "ticket")
		tickets.add(&ticket{ID: 1}, &ticket{ID: 2})
		tickets.lacks(0)
		require.ErrorIs(t, tickets.DeleteByKey(t.ctx, 0), contracts.ErrNotFound)
		require.ErrorIs(t, tickets.Update(t.ctx, &ticket{Title: "all"}), contracts.ErrNotFound)
		tickets.holds(ticket{ID: 1}, ticket{ID: 2})
	}},
	{text: "a zero text or UUID key is filled in with a UUIDv7", check: func(t *trial) {
		notes, things := notesWith(t), collectionOf[keyed[uuid.UUID], uuid.UUID](t, "thing")
		n, thing := &note{}, &keyed[uuid.UUID]{}
		require.NoError(t, notes.Add(t.ctx, n))
		require.NoError(t, things.Upsert(t.ctx, thing))
		parsed, err := uuid.Parse(n.ID)
		require.NoError(t, err)
		require.Equal(t, []uuid.Version{7, 7}, []uuid.Version{parsed.Version(), thing.ID.Version()})
		notes.holds(*n)
		things.holds(*thing)
	}},
	{text: "generated integer keys rise in queue order and reach the right structs", check: func(t *trial) {
		tickets := collectionOf[ticket, int64](t, "ticket")
		added := []*ticket{{Title: "added"}, {Title: "upserted"}}
		require.NoError(t, tickets.Add(t.ctx, added[0]))
		require.NoError(t, tickets.Upsert(t.ctx, added[1]))
		require.Positive(t, added[0].ID)
		for _, mode := range t.modes() {
			var more []*ticket
			for _, title := range slices.Backward(numberedKeys(250)) {
				more = append(more, &ticket{Title: title})
			}
			tickets.save(tickets.Batch().Add(more[:200]...).Upsert(more[200:]...), mode)
			added = append(added, more...)
		}
		tickets.holds(valuesOf(added)...)
	}},
	{text: "a generated integer key never collides with one given by hand", check: func(t *trial) {
		tickets := collectionOf[ticket, int64](t, "ticket")
		tickets.add(&ticket{ID: -5})
		last := generateKey(tickets, 0)
		require.NoError(t, tickets.Add(t.ctx, &ticket{ID: last + 1}))
		last = generateKey(tickets, last+1)
		require.NoError(t, tickets.Upsert(t.ctx, &ticket{ID: last + 1}))
		last = generateKey(tickets, last+1)
		for _, mode := range t.modes() {
			generated := &ticket{}
			tickets.save(tickets.Batch().Add(&ticket{ID: last + 1}, &ticket{ID: last + 2}, generated), mode)
			require.Greater(t, generated.ID, last+2)
			last = generated.ID
		}
	}},
	{text: "a generated integer key is never reused", check: func(t *trial) {
		tickets := collectionOf[ticket, int64](t, "ticket")
		last := generateKey(tickets, 0)
		tickets.clear()
		last = generateKey(tickets, last)
		tickets.clear()
		tickets = tickets.reopened()
		last = generateKey(tickets, last)

		tickets.add(&ticket{ID: last + 10})
		tickets.clear()
		generateKey(tickets.reopened(), last+10)
	}},
	{text: "a generated key that would not fit its field is ErrConstraint", check: func(t *trial) {
		things := collectionOf[keyed[int8], int8](t, "thing")
		things.add(&keyed[int8]{ID: math.MaxInt8})
		extra := &keyed[int8]{}
		require.ErrorIs(t, things.Add(t.ctx, extra), contracts.ErrConstraint)
		require.Zero(t, extra.ID)
		things.holds(keyed[int8]{ID: math.MaxInt8})
	}},
	{text: "within a batch a generated key follows the pointer", check: func(t *trial) {
		tickets, notes := collectionOf[ticket, int64](t, "ticket"), notesWith(t)
		for _, mode := range t.modes() {
			kept, gone, n := &ticket{Title: "kept"}, &ticket{}, &note{}
			first, second := tickets.Batch().Add(kept, gone).Update(kept).Delete(gone).Upsert(kept), notes.Batch().Add(n).Update(n)
			outcome{added: 3, updated: 2, deleted: 1, upserted: 1}.check(t)(t.store.Save(t.ctx, mode, first, second))
			tickets.holds(*kept)
			notes.holds(*n)
			tickets.clear()
			notes.clear()
		}
	}},
}

// generateKey adds a ticket whose key must come out above the given one, and returns that key.
func generateKey(tickets collection[ticket, int64], above int64) int64 {
	tickets.t.Helper()
	added := &ticket{}
	require.NoError(tickets.t, tickets.Add(tickets.t.ctx, added))
	require.Greater(tickets.t, added.ID, above, "the generated key")
	return added.ID
}

func checkSingleKeys[K comparable](t *trial, name string, keys ...K) {
	checkKeys(collectionOf[keyed[K], K](t, name), keys, func(key K, body string) keyed[K] { return keyed[K]{key, body} })
}

// checkKeys writes and reads by every route under keys that are given in key order.
func checkKeys[T any, K comparable](c collection[T, K], keys []K, entity func(key K, body string) T) {
	t := c.t
	entities := func(prefix string) []T {
		all := make([]T, len(keys))
		for i, body := range numberedKeys(len(keys)) {
			all[i] = entity(keys[i], prefix+body)
		}
		return all
	}
	want := entities("single ")
	for i := range slices.Backward(keys) {
		require.NoError(t, c.Add(t.ctx, new(entity(keys[i], ""))))
		require.NoError(t, c.Update(t.ctx, &want[i]))
	}
	c = c.reopened()
	c.holds(want...)
	require.Equal(t, want, pageThrough(c, query.Query{Limit: 2}))
	for i, key := range keys {
		require.Equal(t, want[i], *c.get(key))
		require.NoError(t, c.DeleteByKey(t.ctx, key))
	}
	for _, mode := range t.modes() {
		want = entities("batch ")
		c.save(c.Batch().Add(pointersTo(entities("added "))...).Upsert(pointersTo(entities("upserted "))...), mode)
		c.save(c.Batch().Update(pointersTo(want)...), mode)
		found, err := c.GetMany(t.ctx, keys...)
		require.NoError(t, err)
		require.Equal(t, want, valuesOf(found))
		c.save(c.Batch().DeleteByKey(keys[1:]...), mode)
		c.holds(want[0])
		c.clear()
	}
}

// pageThrough follows the cursors to the last page, and returns all that it read.
func pageThrough[T any, K comparable](c collection[T, K], q query.Query) []T {
	c.t.Helper()
	entities := []T{}
	for most := c.count(query.All()); ; {
		page, err := c.Page(c.t.ctx, q)
		require.NoError(c.t, err)
		entities = append(entities, valuesOf(page.Items)...)
		require.LessOrEqual(c.t, len(entities), most, "the pages repeat entities")
		if page.Next == "" {
			require.LessOrEqual(c.t, len(page.Items), q.Limit)
			require.True(c.t, q.After == "" || len(page.Items) > 0, "the last page must have no Next")
			return entities
		}
		require.Len(c.t, page.Items, q.Limit, "a page that is not the last")
		q.After = page.Next
	}
}
