// Package sqlconn holds the connections of the SQL adapters: a [Pool], and a [Conn]
// that runs statements and transactions and ends a call when its context or its lock timeout does.
//
// A connection is made of a [Driver], which runs statements, and a [Dialect], which knows
// the database's SQL and error codes. This package has no SQL but that for savepoints and ROLLBACK.
// It does not use database/sql, which runs a statement again after a lost connection.
//
// Its invariants:
//
//   - A connection serves one call at a time. Only an interrupt comes from another
//     goroutine, and that is over before the call is.
//   - Every error is classified. After a commit was sent, an error that leaves its
//     outcome open is ErrOutcomeUnknown.
//   - Work starts over on another connection only if no commit was sent.
//   - Once a failure has aborted or ended a transaction, nothing but a rollback is sent.
//   - A connection is used again only if it is in no transaction and in a known state.
//   - [SessionLocks] are freed after their transaction has ended, never before, or else the session is closed.
//   - Each statement reaches the driver with the values of its call's context.
//   - Nothing that a joined connection sends ends the application's transaction; see [Join].
package sqlconn
