package sqltable

import "github.com/repokit/repokit/adapters/internal/sqlconn"

// KeySource says where a key column's next numbers come from. With no field
// set, they follow the largest key in the table.
type KeySource struct {
	// Sequence hands out numbers.
	Sequence Sequence
	// Default means that numbers can be had only by inserting the column's default.
	Default bool
	// Highest is an expression for the largest key that the table has ever held.
	Highest string
}

// Sequence numbers rows, and stays above the keys that are given by hand.
type Sequence interface {
	// Next returns n rising numbers, above every key in the table.
	Next(c *sqlconn.Conn, n int) ([]int64, error)
	// Pass makes all later numbers greater than key.
	Pass(c *sqlconn.Conn, key int64) error
}
