// Package collection binds a struct type to a named collection of a store. It does no I/O.
//
// A store has one [Collection] for each type, name and set of [Options], so collections
// and their schemas can be compared by pointer. Several may be one table: two
// types can map it, and its name can be spelled in more than one way.
package collection

import (
	"strings"
	"sync/atomic"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/mapping"
	"github.com/repokit/repokit/internal/weakref"
)

// Collection is a struct type bound to a collection. It is safe for concurrent use.
type Collection struct {
	Mapping *mapping.Mapping
	Schema  *adapters.Schema
	// Table is the same for all names that may mean one table: in any letter case, with a schema or without.
	Table string
	// Unshareable means that transactions which share its rows' locks have deadlocked, perhaps by writing those rows.
	Unshareable atomic.Bool
	// CheckFragment is the registry's.
	CheckFragment func(*adapters.Fragment) error

	storage   atomic.Pointer[adapters.Storage]
	spellings *spellings
	invalid   *weakref.Set // the registry's
}

// Name returns the name as the application gave it.
func (c *Collection) Name() string { return c.Schema.Collection }

// HasToken reports whether the type has a concurrency token.
func (c *Collection) HasToken() bool { return c.Schema.Token != nil }

// Token returns the token that a record stands for, or NULL if the type has none.
func (c *Collection) Token(record adapters.Record) adapters.Value {
	if !c.HasToken() {
		return adapters.Value{}
	}
	return c.Schema.Token.Read(record[c.Schema.Token.Column])
}

// MayBe reports whether two collections may be one table. Only names that both give their schema can rule that out.
func (c *Collection) MayBe(other *Collection) bool {
	qualified := strings.Contains(c.Name(), ".") && strings.Contains(other.Name(), ".")
	return c.Table == other.Table && (!qualified || strings.EqualFold(c.Name(), other.Name()))
}

// ID identifies an entity, whichever struct type maps it. It can be a map's key.
type ID struct {
	name string
	key  adapters.Value
}

// ID returns the identity of the entity with a key, under the collection's own name.
func (c *Collection) ID(key adapters.Key) ID { return newID(c.Name(), key) }

// TableID is like ID, but the same for all collections that may be one table.
func (c *Collection) TableID(key adapters.Key) ID { return newID(c.Table, key) }

func newID(name string, key adapters.Key) ID {
	if len(key) == 1 {
		return ID{name, key[0]}
	}
	return ID{name, adapters.Bytes(adapters.AppendValues(nil, key...))}
}
