// Package contracts holds the interfaces, options, results and errors that
// application code names. Code written against it runs on every adapter.
package contracts

import (
	"context"
	"database/sql"
	"iter"

	"github.com/repokit/repokit/query"
)

// Repository reads and writes entities of type T, whose key has type K.
//
// Repository, [Reader] and [Writer] never gain a method, so tests may fake them.
type Repository[T any, K comparable] interface {
	Reader[T, K]
	Writer[T, K]
}

// Reader loads entities. Every entity that it returns is the caller's own copy.
type Reader[T any, K comparable] interface {
	// Get returns the entity with the key, or ErrNotFound.
	Get(ctx context.Context, key K) (*T, error)
	// GetMany returns one pointer for each key, in the order asked; a key that
	// is asked twice gets the same pointer twice. ErrNotFound names a missing key.
	GetMany(ctx context.Context, keys ...K) ([]*T, error)
	// Find returns the entities that the query selects.
	Find(ctx context.Context, q query.Query) ([]*T, error)
	// Page returns up to q.Limit entities, and a cursor for those that follow.
	Page(ctx context.Context, q query.Query) (query.Page[T], error)
	// Stream yields what Find would return, in bounded memory. The loop body may
	// use the store. An error is the last thing yielded.
	Stream(ctx context.Context, q query.Query) iter.Seq2[*T, error]
	// Count returns the number of entities that match.
	Count(ctx context.Context, where query.Filter) (int, error)
}

// Writer stores entities. A write that is stored gives the caller's struct its
// new token and generated key; any other leaves the struct as it was.
type Writer[T any, K comparable] interface {
	// Add inserts the entity, generating a zero key. A taken key is ErrDuplicate.
	Add(ctx context.Context, entity *T) error
	// Update replaces the stored entity if the tokens are equal. Otherwise it is
	// ErrConflict, or ErrNotFound if there is none.
	Update(ctx context.Context, entity *T) error
	// Upsert with a zero token inserts or overwrites. With any other token it is
	// an Update, for which a missing entity is ErrConflict.
	Upsert(ctx context.Context, entity *T) error
	// Delete removes the stored entity, with the same checks as Update.
	Delete(ctx context.Context, entity *T) error
	// DeleteByKey removes the entity whatever its token, or returns ErrNotFound.
	DeleteByKey(ctx context.Context, key K) error
	// Mutate reads the entity, calls change on a fresh copy and writes it,
	// starting over on a conflict; so change may run more than once. An error
	// from change is returned as it is. change may not alter the key.
	Mutate(ctx context.Context, key K, change func(*T) error) (*T, error)
	// MutateWith is Mutate with options.
	MutateWith(ctx context.Context, key K, opts MutateOptions, change func(*T) error) (*T, error)
	// MutateWhere mutates, as one batch in key order, the entities that still
	// match when they are written. It refuses a zero filter: say query.All().
	MutateWhere(ctx context.Context, where query.Filter, opts BatchOptions, change func(*T) error) (BatchResult, error)
	// DeleteWhere removes entities as MutateWhere changes them.
	DeleteWhere(ctx context.Context, where query.Filter, opts BatchOptions) (BatchResult, error)
	// Batch starts an empty batch.
	Batch() IBatchSet[T, K]
}

// DBTX runs SQL. It is the interface that sqlc generates code against, and
// sqlx can scan its rows.
type DBTX interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}
