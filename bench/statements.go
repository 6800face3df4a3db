package main

import (
	"strconv"
	"strings"
	"time"
)

// The SQL of the contenders that are written by hand. Arguments come in column
// order, and an update's version is the one that it must find.
const (
	getSQL  = selectAll + "WHERE id = $1"
	fromSQL = selectAll + "WHERE id >= $1 ORDER BY id LIMIT "
	pairSQL = selectAll + "WHERE id IN ($1, $2) ORDER BY id"
	lockSQL = pairSQL + " FOR UPDATE"

	updateSQL = `UPDATE accounts SET owner = $2, email = $3, balance = $4, active = $5, opened = $6, version = version + 1
		WHERE id = $1 AND version = $7`

	// One statement for any number of rows, with an array for each column.
	arraysSQL       = "unnest($1::text[], $2::text[], $3::text[], $4::int8[], $5::bool[], $6::timestamptz[], $7::int8[])"
	insertArraysSQL = "INSERT INTO accounts (" + columns + ") SELECT * FROM " + arraysSQL
	updateArraysSQL = updateFromSQL + arraysSQL + matchSQL

	// Over arrays of two, the server would plan anew at each call.
	updatePairSQL = updateFromSQL + `(VALUES ($1, $2, $3, $4::int8, $5::bool, $6::timestamptz, $7::int8),
		($8, $9, $10, $11, $12, $13, $14))` + matchSQL

	updateFromSQL = `UPDATE accounts a SET owner = v.owner, email = v.email, balance = v.balance, active = v.active,
		opened = v.opened, version = a.version + 1 FROM `
	matchSQL = " v (" + columns + ") WHERE a.id = v.id AND a.version = v.version"

	// sqliteChunk is the best number of rows for one INSERT on SQLite.
	sqliteChunk = 100
)

// OR FAIL spares SQLite a journal for each statement; the caller rolls back instead.
var sqliteUpdateSQL = strings.NewReplacer("UPDATE", "UPDATE OR FAIL", "$", "?").Replace(updateSQL)

func sqliteInsertSQL(rows int) string {
	return "INSERT OR FAIL INTO accounts (" + columns + ") VALUES (?,?,?,?,?,?,?)" + strings.Repeat(",(?,?,?,?,?,?,?)", rows-1)
}

// reads holds the queries that differ between backends only in their placeholders.
type reads struct{ getSQL, fromSQL string }

func readsOf(b *backend) reads {
	return reads{b.spell(getSQL), b.spell(fromSQL)}
}

// readSQL spells out its limit, so that the server can keep one plan.
func readSQL(fromSQL string, count int) string { return fromSQL + strconv.Itoa(count) }

// arrays returns the arguments of arraysSQL, for a driver that encodes slices.
func arrays(accounts []*Account) []any {
	return []any{
		each(accounts, func(a *Account) string { return a.ID }),
		each(accounts, func(a *Account) string { return a.Owner }),
		each(accounts, func(a *Account) string { return a.Email }),
		each(accounts, func(a *Account) int64 { return a.Balance }),
		each(accounts, func(a *Account) bool { return a.Active }),
		each(accounts, func(a *Account) time.Time { return a.Opened }),
		each(accounts, func(a *Account) int64 { return a.Version }),
	}
}

// arrayLiterals returns the arguments of arraysSQL as text, in a fraction of the time of pq.Array.
func arrayLiterals(accounts []*Account) []any {
	buffer := make([]byte, 0, 40*len(accounts))
	literal := func(element func([]byte, *Account) []byte) string {
		text := buffer
		for _, a := range accounts {
			text = element(append(text, ','), a)
		}
		text[0] = '{'
		return string(append(text, '}'))
	}
	return []any{
		literal(func(b []byte, a *Account) []byte { return appendQuoted(b, a.ID) }),
		literal(func(b []byte, a *Account) []byte { return appendQuoted(b, a.Owner) }),
		literal(func(b []byte, a *Account) []byte { return appendQuoted(b, a.Email) }),
		literal(func(b []byte, a *Account) []byte { return strconv.AppendInt(b, a.Balance, 10) }),
		literal(func(b []byte, a *Account) []byte { return append(b, strconv.FormatBool(a.Active)[0]) }),
		literal(func(b []byte, a *Account) []byte { return a.Opened.AppendFormat(b, time.RFC3339Nano) }),
		literal(func(b []byte, a *Account) []byte { return strconv.AppendInt(b, a.Version, 10) }),
	}
}

func appendQuoted(b []byte, text string) []byte {
	b = append(b, '"')
	for i := range len(text) {
		if text[i] == '"' || text[i] == '\\' {
			b = append(b, '\\')
		}
		b = append(b, text[i])
	}
	return append(b, '"')
}

func values(args []any, accounts ...*Account) []any {
	for _, a := range accounts {
		args = a.appendValues(args)
	}
	return args
}
