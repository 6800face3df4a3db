package sqlconn

import (
	"database/sql/driver"
	"fmt"
	"hash/maphash"
	"slices"
)

// ReadLog remembers queries with a digest of their answers, so that they can be checked later. The zero ReadLog is empty.
type ReadLog struct {
	statements []Statement
	digests    []uint64
}

// Len returns the number of queries.
func (l *ReadLog) Len() int { return len(l.statements) }

// Record runs work, and adds the queries that it makes on a connection.
func (l *ReadLog) Record(c *Conn, work func(*Conn) error) error {
	c.log = l
	defer func() { c.log = nil }()
	return work(c)
}

// query is [Conn.Query] while the log records. It reads all the rows, however many the caller takes.
func (l *ReadLog) query(c *Conn, s Statement, each func(row []driver.Value) error) (rejection error) {
	c.log = nil
	defer func() { c.log = l }()
	var digest uint64
	err := c.Query(s, func(row []driver.Value) error {
		if digest += hashRow(row); rejection == nil {
			rejection = each(row)
		}
		return nil
	})
	if err != nil {
		return err
	}
	s.Args = slices.Clone(s.Args)
	l.statements, l.digests = append(l.statements, s), append(l.digests, digest)
	return rejection
}

// Holds runs the queries again, and reports whether each has the same rows as before, in whatever order.
func (l *ReadLog) Holds(c *Conn) (bool, error) {
	for i, s := range l.statements {
		var digest uint64
		err := c.Query(s, func(row []driver.Value) error {
			digest += hashRow(row)
			return nil
		})
		if err != nil || digest != l.digests[i] {
			return false, err
		}
	}
	return true, nil
}

var rowSeed = maphash.MakeSeed()

func hashRow(row []driver.Value) uint64 {
	var hash maphash.Hash
	hash.SetSeed(rowSeed)
	for _, v := range row {
		if raw, ok := v.([]byte); ok {
			maphash.WriteComparable(&hash, maphash.Bytes(rowSeed, raw))
		} else {
			maphash.WriteComparable(&hash, maphash.String(rowSeed, fmt.Sprintf("%T %[1]v", v)))
		}
	}
	return hash.Sum64()
}
