package engine

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/mapping"
)

// Collection is a struct type bound to a collection of a store.
type Collection struct {
	engine  *Engine
	mapping *mapping.Mapping
	schema  *adapters.Schema
	// spellings is what the mapping asks for the text of a decimal that identifies an entity.
	spellings *spellings
	// rank places the collection in the global lock order. It is the same for all
	// names that may mean one table: in any letter case, with a schema or without.
	rank string
}

type collectionID struct {
	mapping *mapping.Mapping
	name    string
}

// Collection binds a type to the named collection, and has the adapter prepare it.
func (e *Engine) Collection(ctx context.Context, m *mapping.Mapping, name string, mode adapters.SchemaMode) (*Collection, error) {
	if err := e.admit(ctx); err != nil {
		return nil, err
	}
	c, err := e.bind(m, name)
	if err != nil {
		return nil, err
	}
	if c.hasToken() && !e.report.Concurrency {
		return nil, e.lacks("a token", capabilities.Concurrency)
	}
	// Changing the schema would wait for the lock that this very transaction holds.
	blocked := mode != adapters.SchemaVerify && e.report.Locking == capabilities.DatabaseLocking && e.scopeOf(ctx).isOpen()
	if blocked {
		mode = adapters.SchemaVerify
	}
	err = e.direct(func(session adapters.Session) error {
		if err := e.adapter.Prepare(ctx, adapters.PrepareRequest{Schema: c.schema, Mode: mode, LockTimeout: e.config.LockTimeout}); err != nil {
			return err
		}
		return c.spellings.learn(ctx, session, adapters.QueryRequest{Schema: c.schema, LockTimeout: e.config.LockTimeout})
	})
	if blocked && errors.Is(err, contracts.ErrSchema) {
		err = fmt.Errorf("%w; the schema cannot change inside a transaction, so call For before it", err)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// DDL returns the statements that would create the collection.
func (e *Engine) DDL(m *mapping.Mapping, name string) (string, error) {
	schema, err := m.Schema(name)
	if err != nil {
		return "", err
	}
	writer, ok := e.adapter.(adapters.DDLWriter)
	if !ok {
		return "", e.lacks("DDL", "SQL")
	}
	return writer.DDL(schema)
}

// bind returns the one Collection for a type and a name, which keeps the schema's pointer stable.
func (e *Engine) bind(m *mapping.Mapping, name string) (*Collection, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	id := collectionID{m, name}
	if c := e.collections[id]; c != nil {
		return c, nil
	}
	schema, err := m.Schema(name)
	if err != nil {
		return nil, err
	}
	spellings := newSpellings(e.adapter, schema)
	c := &Collection{
		engine: e, mapping: m.Respelled(spellings.columns, spellings.spell), schema: schema, spellings: spellings,
		rank: strings.ToLower(name[strings.LastIndexByte(name, '.')+1:]),
	}
	e.collections[id] = c
	return c, nil
}

func (c *Collection) name() string   { return c.schema.Collection }
func (c *Collection) hasToken() bool { return c.schema.Token != nil }

// mayBe reports whether two collections may be one table. Only names that both give their schema can rule that out.
func (c *Collection) mayBe(other *Collection) bool {
	qualified := strings.Contains(c.name(), ".") && strings.Contains(other.name(), ".")
	return c.rank == other.rank && (!qualified || strings.EqualFold(c.name(), other.name()))
}

// entityID identifies an entity across the struct types that map its collection.
type entityID struct {
	collection string
	key        adapters.Value
}

func (c *Collection) id(key adapters.Key) entityID {
	if len(key) == 1 {
		return entityID{c.name(), key[0]}
	}
	return entityID{c.name(), adapters.Bytes(adapters.AppendValues(nil, key...))}
}
