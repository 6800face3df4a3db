package repokit

import (
	"context"
	"reflect"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/engine"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/mapping"
)

// Repository holds the entities of one struct type T, whose key has type K. It
// implements [contracts.Repository], which gives each method's rules, and is
// safe for concurrent use.
type Repository[T any, K comparable] struct {
	collection *engine.Repository
}

var _ contracts.Repository[struct{}, int] = (*Repository[struct{}, int])(nil)

// For returns the store's repository for T. It checks T's tags, and creates or
// verifies the collection, so call it once at start-up and keep the result.
func For[T any, K comparable](ctx context.Context, s *Store, opts ...RepositoryOption) (*Repository[T, K], error) {
	m, config, err := configure[T, K]("prepare", s, opts)
	if err != nil {
		return nil, err
	}
	collection, err := s.engine.Repository(ctx, m, config.collection, config.mode, config.options)
	if err != nil {
		return nil, errs.Word("prepare", config.collection, nil, err)
	}
	return &Repository[T, K]{collection: collection}, nil
}

// DDL returns the statements that create T's collection and its indexes, for a
// migration tool. It runs nothing. On a store without SQL it is ErrNotSupported.
func DDL[T any, K comparable](s *Store, opts ...RepositoryOption) (string, error) {
	m, config, err := configure[T, K]("ddl", s, opts)
	if err != nil {
		return "", err
	}
	statements, err := s.engine.DDL(m, config.collection)
	return statements, errs.Word("ddl", config.collection, nil, err)
}

func configure[T any, K comparable](op string, s *Store, opts []RepositoryOption) (*mapping.Mapping, repositoryConfig, error) {
	if s == nil || s.engine == nil {
		return nil, repositoryConfig{}, invalid(op, "the store is nil, or was not opened")
	}
	m, err := mapping.Compile(reflect.TypeFor[T](), reflect.TypeFor[K]())
	if err != nil {
		return nil, repositoryConfig{}, errs.Word(op, reflect.TypeFor[T]().String(), nil, err)
	}
	config := repositoryConfig{collection: m.Collection}
	for _, opt := range opts {
		if opt.apply != nil {
			opt.apply(&config)
		}
	}
	if config.mode < SchemaCreate || config.mode > SchemaVerify {
		return nil, config, invalid(op, "unknown schema mode")
	}
	return m, config, nil
}

// typed gives back its type to an entity that the engine returned.
func typed[T any](entity any, err error) (*T, error) {
	if err != nil {
		return nil, err
	}
	pointer, _ := entity.(*T) // the engine made it from T's mapping
	return pointer, nil
}
