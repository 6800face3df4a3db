// Package model tests each bundled adapter against a plain in-memory model of
// what the library promises, on random programs and random data.
//
// The programs are writes, batches and queries; decimals in any spelling; writes
// under drawn foreign keys and triggers; nested flows, hooks, retries and
// rollbacks; and, on PostgreSQL, calls that overlap another process's transaction.
//
// The seed is fixed, so every run makes the same draws. To explore further:
//
//	go test ./tests/model -rapid.seed=0 -rapid.checks=1000
//
// where the seed 0 picks a random one. A failure prints the seed that repeats it.
package model
