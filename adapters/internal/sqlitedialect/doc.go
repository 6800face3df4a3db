// Package sqlitedialect is SQLite's side of the shared SQL layer: it reads the
// catalogue, decides how each field is kept in a column, and writes the statements
// whose form is SQLite's own. It imports no driver and keeps no state but the
// cached statement texts of each table. Transactions and error codes are in
// adapters/sqlite, because they need the driver's types.
//
// Its statements call functions written in Go, so a driver must pass every
// connection to [RegisterFunctions]. Nothing stored in a file refers to them.
package sqlitedialect
