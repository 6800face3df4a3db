// Package sqlstore is an adapter for any SQL database. It decides what to do: which
// operations share a statement, when a savepoint is needed, why a write has missed its
// row, when to read the catalogue again. A [Dialect] writes the statements, and package sqlconn runs them.
//
// It holds no database's syntax. Where databases behave differently, it goes by the dialect's [Traits],
// by the table's description, and by the optional interfaces that the two implement.
//
// Invariants:
//   - An operation that fails changes nothing, whatever row triggers its table has.
//   - Operations have the outcomes that they would have if applied one by one, in order,
//     except that operations which share a statement meet constraints and cascades together.
//   - A description that was read after the application's own SQL, which may have changed the
//     role or the search path, is used only by sessions that have the same [sqltable.Access].
package sqlstore
