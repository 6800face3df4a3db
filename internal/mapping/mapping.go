// Package mapping compiles a struct type once, and converts between its
// entities and the records that adapters store.
//
// What is written is what is read: a type that would lose data is refused by
// [Compile], and a value that some adapter cannot hold by [Mapping.Encode].
// An entity given as any is always a non-nil pointer to the compiled type.
package mapping

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/snakecase"
)

// Mapping converts the entities and keys of one type. It is read-only, and safe for concurrent use.
type Mapping struct {
	// Collection is what TableName returns, or else the type's name in snake
	// case. It may be empty or illegal, which only Schema refuses.
	Collection string
	// Payment means that a field is tagged concurrency:"payment".
	Payment bool
	// Owned means that a field is tagged default, readonly, created or updated, or that the token is a time.
	Owned bool

	entity, key reflect.Type
	fields      []field // one for each column, those of the key first
	keyColumns  int
	keyParts    []int // for a composite key, each column's field in the key type
	manualKey   bool  // the key is never generated
	token       *adapters.Token
	indexes     []adapters.Index
}

var mappings sync.Map // [2]reflect.Type to *Mapping

// Compile returns the mapping of an entity type with its key type. Whatever is
// wrong with either is ErrInvalid, naming the field.
func Compile(entity, key reflect.Type) (*Mapping, error) {
	pair := [2]reflect.Type{entity, key}
	known, _ := mappings.Load(pair)
	if m, ok := known.(*Mapping); ok {
		return m, nil
	}
	m := &Mapping{entity: entity, key: key}
	if err := m.compile(); err != nil {
		return nil, fmt.Errorf("%w: %w", contracts.ErrInvalid, err)
	}
	mappings.Store(pair, m)
	return m, nil
}

func (m *Mapping) compile() error {
	if m.entity == nil || m.key == nil || m.entity.Kind() != reflect.Struct {
		return fmt.Errorf("the entity type must be a struct, not %v", m.entity)
	}
	fields := func() error { return m.compileFields(codecFor) }
	steps := []func() error{fields, m.compileKey, m.compileToken, m.compilePayment, m.compileIndexes, m.compileName}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	for i := range m.fields {
		f := &m.fields[i]
		if err := f.checkOwner(); err != nil {
			return err
		}
		m.Owned = m.Owned || f.tags.owner != "" || f.tags.token && f.kind == adapters.KindTime
	}
	return nil
}

func (m *Mapping) compilePayment() error {
	m.Payment = slices.ContainsFunc(m.fields, func(f field) bool { return f.tags.payment })
	if m.Payment {
		return nil
	}
	return m.refuseBuried("payment", func(t tags) bool { return t.payment })
}

func (m *Mapping) compileName() error {
	entity := reflect.New(m.entity)
	named, ok := entity.Interface().(interface{ TableName() string })
	if !ok {
		m.Collection = typeName(m.entity.Name())
		return nil
	}
	// The method may be promoted through an embedded pointer.
	for i := range m.fields {
		m.fields[i].reach(entity.Elem())
	}
	err := guard(func() error {
		m.Collection = named.TableName()
		return nil
	})
	if err != nil {
		return fmt.Errorf("TableName of %v: %w", m.entity, err)
	}
	return nil
}

// Schema returns a new description of the type, stored under the given name.
func (m *Mapping) Schema(collection string) (*adapters.Schema, error) {
	if err := checkCollection(collection); err != nil {
		return nil, fmt.Errorf("%w: collection name %.100q of %v %w; give one with WithCollection or a TableName method",
			contracts.ErrInvalid, collection, m.entity, err)
	}
	schema := &adapters.Schema{Collection: collection, KeyColumns: m.keyColumns}
	for _, f := range m.fields {
		column := f.describe(0)
		column.Name, column.Field, column.Zero, column.Blank = f.column, f.name, f.zero(), f.blank()
		column.Default, column.ReadOnly = f.tags.owner == byDefault, f.tags.owner == readOnly
		column.Created, column.Updated = f.tags.owner == created, f.tags.owner == updated
		schema.Columns = append(schema.Columns, column)
	}
	if m.token != nil {
		token := *m.token
		schema.Token = &token
	}
	for _, index := range m.indexes {
		index.Columns = slices.Clone(index.Columns)
		schema.Indexes = append(schema.Indexes, index)
	}
	return schema, nil
}

// Column returns the place in a record of the column with exactly this name.
func (m *Mapping) Column(name string) (int, error) {
	for i := range m.fields {
		if m.fields[i].column == name {
			return i, nil
		}
	}
	columns := make([]string, len(m.fields))
	for i, f := range m.fields {
		if strings.EqualFold(name, f.name) || strings.EqualFold(name, f.column) || snakecase.Of(name) == f.column {
			return 0, fmt.Errorf("%w: unknown column %q; did you mean %q?", contracts.ErrInvalid, name, f.column)
		}
		columns[i] = f.column
	}
	return 0, fmt.Errorf("%w: unknown column %.100q; the columns are %s", contracts.ErrInvalid, name, strings.Join(columns, ", "))
}

var errPanic = errors.New("panic")

// guard runs a method of the application's type, and turns its panic into an
// error. Such methods meet values here that their author never passed to them.
func guard(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errPanic, cause)
		}
	}()
	return call()
}
