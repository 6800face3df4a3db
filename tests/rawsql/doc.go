// Package rawsql tests Store.SQL on each way to reach a database: that its
// errors are true, and that it leaves nothing in a session. The cases behind
// PgBouncer need the build tag soak.
package rawsql
