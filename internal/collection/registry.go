package collection

import (
	"maps"
	"strings"
	"sync"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/mapping"
	"github.com/repokit/repokit/internal/weakref"
)

// Registry holds a store's collections. It is safe for concurrent use.
type Registry struct {
	// ComparesDecimals means that the adapter is an [adapters.DecimalComparer].
	ComparesDecimals bool
	// CheckFragment says why the adapter cannot take a piece of SQL in a filter, if it cannot.
	CheckFragment func(*adapters.Fragment) error

	invalid weakref.Set // copies without a token that hold undone work

	mu    sync.RWMutex
	bound map[binding]*Collection
}

// Options are the choices of one repository that change what its reads and writes do.
type Options struct {
	ReadOnly, NativeComparison bool
}

func (o Options) apply(schema *adapters.Schema) {
	schema.NativeComparison = o.NativeComparison
	if o.ReadOnly {
		schema.ReadOnly, schema.Indexes = true, nil
	}
}

type binding struct {
	mapping *mapping.Mapping
	name    string
	options Options
}

// Bind returns the one Collection for a type, a name and options. Its keys cannot be encoded before [Collection.LearnSpellings].
func (r *Registry) Bind(m *mapping.Mapping, name string, options Options) (*Collection, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if c := r.bound[binding{m, name, options}]; c != nil {
		return c, nil
	}
	schema, err := m.Schema(name)
	if err != nil {
		return nil, err
	}
	options.apply(schema)
	spellings := newSpellings(schema, r.ComparesDecimals)
	c := &Collection{
		Mapping: m.Respelled(spellings.columns, spellings.spell), Schema: schema,
		Table:     strings.ToLower(name[strings.LastIndexByte(name, '.')+1:]),
		spellings: spellings, invalid: &r.invalid, CheckFragment: r.CheckFragment,
	}
	if r.bound == nil {
		r.bound = map[binding]*Collection{}
	}
	r.bound[binding{m, name, options}] = c
	return c, nil
}

// All yields the collections, in no order. The loop's body must not call Bind.
func (r *Registry) All(yield func(*Collection) bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	maps.Values(r.bound)(yield)
}
