// Package repokit stores Go structs in JSON files, SQLite, PostgreSQL or MySQL, chosen
// by URL at start-up. No update is lost, no batch is silently half applied, and
// every adapter gives the same answer or says ErrNotSupported before it does anything.
//
// [Open] returns a [Store], and [For] a [Repository] of one struct type in it.
// A blank import of an adapter registers its URL scheme:
//
//	import _ "github.com/repokit/repokit/adapters/sqlite"
//
// Struct tags say how an entity is stored and guarded:
//
//	type Account struct {
//		ID      string                          // the key, unless others are tagged repo:"key"
//		Owner   string `repo:"index"`           // or repo:"unique"
//		Balance int64  `concurrency:"payment"`  // writes take locks and are atomic
//		Version int64  `concurrency:"token"`    // a stale write is a conflict
//		Status  string `repo:"default"`         // a zero takes the column's default
//	}
//
// In a database and a service that are already there, open each table with [WithSchema] and
// [SchemaVerify], run joins with [Select], and share a transaction with [Lend] and [Store.Join].
//
// Package [github.com/repokit/repokit/contracts] has the interfaces,
// options and errors, and package [github.com/repokit/repokit/query] the filters.
package repokit
