package repokit

import (
	"context"
	"reflect"
)

// Lend gives fn the context's transaction, for a library that takes one, such as
// a job queue. What the library writes is committed or rolled back with the rest.
//
// Tx is *sql.Tx; another type is ErrNotSupported. Outside a transaction Lend is ErrInvalid.
// The Tx works until fn returns. Its Commit and Rollback are ErrInvalid, and end
// nothing but the loan. As in [Store.SQL], a statement that fails makes the transaction fail.
func Lend[Tx any](ctx context.Context, s *Store, fn func(Tx) error) error {
	switch {
	case s == nil:
		return invalid("lend", "the store is nil")
	case fn == nil:
		return invalid("lend", "the function is nil")
	}
	return s.engine.Lend(ctx, reflect.TypeFor[Tx](), func(tx any) error {
		lent, _ := tx.(Tx) // the adapter has been asked for this type
		return fn(lent)
	})
}

// Join runs fn once, as a nested [Store.Transact] in a transaction that the application has
// begun on the store's database, and will end. tx is a *sql.Tx; another type is ErrNotSupported.
//
// An error, a panic or a cancel undoes the work of fn, and leaves tx usable. Join changes no setting
// for longer than it runs. It cannot see how tx ends, so it never retries, it is ErrInvalid
// if fn calls [AfterCommit], and the structs that fn wrote must be loaded again if tx is rolled back.
func (s *Store) Join(ctx context.Context, tx any, fn func(context.Context) error) error {
	return s.engine.Join(ctx, tx, fn)
}
