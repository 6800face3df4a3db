package repokit

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
)

// Option configures a [Store].
type Option struct {
	apply func(*backend.Config)
}

// Require makes opening fail with ErrNotSupported if the backend lacks any of the features.
func Require(features ...capabilities.Feature) Option {
	return Option{func(c *backend.Config) { c.Require = append(c.Require, features...) }}
}

// WithAttempts sets how often work that loses a race is tried in all. The default is 3.
func WithAttempts(n int) Option {
	return Option{func(c *backend.Config) { c.Attempts, c.AttemptsSet = n, true }}
}

// WithLockTimeout sets how long a call waits for locks before it returns
// ErrLockTimeout. The default is 5 seconds.
func WithLockTimeout(d time.Duration) Option {
	return Option{func(c *backend.Config) { c.LockTimeout = d }}
}

// WithLogger logs a warning for each conflict, each deadlock, and each time that a
// large batch gives way to avoid one, with the attributes collection, key and
// attempt. Without it nothing is logged.
func WithLogger(logger *slog.Logger) Option {
	return Option{func(c *backend.Config) { c.Logger = logger }}
}

// WithObserver calls observer once for each operation, as it ends, on the caller's goroutine.
func WithObserver(observer func(context.Context, Event)) Option {
	if observer == nil {
		return Option{}
	}
	return Option{func(c *backend.Config) {
		c.Observer = func(ctx context.Context, event backend.Event) { observer(ctx, Event(event)) }
	}}
}

func newConfig(opts []Option) (backend.Config, error) {
	config := backend.Config{Attempts: 3, LockTimeout: 5 * time.Second}
	for _, opt := range opts {
		if opt.apply != nil {
			opt.apply(&config)
		}
	}
	switch {
	case config.Attempts < 1:
		return config, invalid("open", "WithAttempts needs at least 1")
	case config.LockTimeout <= 0:
		return config, invalid("open", "WithLockTimeout needs a duration above zero")
	default:
		return config, nil
	}
}

// RepositoryOption configures a [Repository].
type RepositoryOption struct {
	apply func(*repositoryConfig)
}

type repositoryConfig struct {
	collection string
	mode       SchemaMode
	options    collection.Options
}

// WithCollection names the collection. The default is the result of the type's
// TableName method, or else the type's name in snake_case.
func WithCollection(name string) RepositoryOption {
	return RepositoryOption{func(c *repositoryConfig) { c.collection = name }}
}

// WithSchema says how far [For] may change the collection. The default is [SchemaCreate].
func WithSchema(mode SchemaMode) RepositoryOption {
	return RepositoryOption{func(c *repositoryConfig) { c.mode = mode }}
}

// ReadOnly opens a collection only to read it. It needs no unique index, nothing is created
// whatever the schema mode, and every write is ErrNotSupported. A view is read-only without it.
func ReadOnly() RepositoryOption {
	return RepositoryOption{func(c *repositoryConfig) { c.options.ReadOnly = true }}
}

// WithNativeComparison makes filters and orderings compare as the table's columns do: by their collation, a citext in any
// case, an enum in the order of its labels, and with NULL where the database sorts it. The table's ordinary indexes then serve
// them, but answers may differ between databases. Keys given to Get and to writes are still exact. On JSON it changes nothing.
func WithNativeComparison() RepositoryOption {
	return RepositoryOption{func(c *repositoryConfig) { c.options.NativeComparison = true }}
}

// SchemaMode says how far a collection may be changed to fit a struct. No mode drops or retypes anything.
type SchemaMode = adapters.SchemaMode

const (
	// SchemaCreate creates a missing collection with its indexes, and only verifies an existing one.
	SchemaCreate = adapters.SchemaCreate
	// SchemaExtend also adds missing columns and indexes.
	SchemaExtend = adapters.SchemaExtend
	// SchemaVerify changes nothing.
	SchemaVerify = adapters.SchemaVerify
)

func invalid(op, reason string) error {
	return errs.Word(op, "", nil, fmt.Errorf("%w: %s", contracts.ErrInvalid, reason))
}
