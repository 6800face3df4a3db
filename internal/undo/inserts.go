package undo

import (
	"slices"
	"strconv"

	"github.com/google/uuid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
)

// inserts indexes the structs that one attempt has inserted, and the keys that were generated for them.
type inserts struct {
	read    int           // how many of the attempt's events are indexed
	asked   map[any]event // for each struct, the last request to store it
	structs map[any]bool

	keys   map[string][]generatedKey // by their spelling
	places map[any]int               // for each struct that got a key, how many of its table had got one before
	counts map[string]int            // for each table, how many structs got a key
}

// generatedKey tells whom a key was generated for.
type generatedKey struct {
	event     // the request to store the struct
	at    int // the position of the insert among the attempt's events
	place int
}

func newInserts() *inserts {
	return &inserts{
		asked: map[any]event{}, structs: map[any]bool{},
		keys: map[string][]generatedKey{}, places: map[any]int{}, counts: map[string]int{},
	}
}

// catchUp indexes those of the attempt's events that are new.
func (in *inserts) catchUp(events []event) {
	for ; in.read < len(events); in.read++ {
		e := events[in.read]
		if e.contents != nil {
			in.asked[e.entity] = e
			continue
		}
		in.structs[e.entity] = true
		if asked := in.asked[e.entity]; asked.keyless {
			key := spelling(e.key)
			in.keys[key] = append(in.keys[key], generatedKey{asked, in.read, in.placeOf(e.collection, e.entity)})
		}
	}
}

func (in *inserts) placeOf(c *collection.Collection, entity any) int {
	place, known := in.places[entity]
	if !known {
		place = in.counts[c.Table]
		in.places[entity], in.counts[c.Table] = place, place+1
	}
	return place
}

// correspond reports whether the keys of two attempts are for the same entity. They are if the struct is the same.
// A struct that is made anew in each attempt is known by its place among the inserts, or by its contents.
func correspond(old generatedKey, past *inserts, next generatedKey, present *inserts) bool {
	switch {
	case old.collection.Table != next.collection.Table:
		return false
	case past.structs[next.entity] || present.structs[old.entity]:
		return old.entity == next.entity
	default:
		return old.place == next.place || slices.Equal(old.contents, next.contents)
	}
}

// spelling is the same for a generated key, which is an integer or a UUID, in any kind of column that can hold it.
func spelling(v adapters.Value) string {
	switch v.Kind() {
	case adapters.KindInt:
		return strconv.FormatInt(v.Int(), 10)
	case adapters.KindText, adapters.KindUUID, adapters.KindBytes:
		if id, err := uuid.Parse(v.Text()); err == nil {
			return id.String()
		}
		if id, err := uuid.FromBytes([]byte(v.Text())); err == nil && v.Kind() == adapters.KindBytes {
			return id.String()
		}
		return v.Text()
	default:
		return ""
	}
}
