package mydialect

import (
	"cmp"
	"database/sql/driver"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// A query with SKIP LOCKED locks all its matches if it has to sort them, and so leaves nothing for other workers. So
// the candidates are read without a lock, in the order asked. A second statement goes down the list of their keys, and
// stops when it has locked enough. Under READ COMMITTED the server at once frees a row that fails that statement's
// test: one that no longer matches, or one that the offset passes over. Only taking its lock shows that a row is free.

const (
	// fewCandidates is how many are read at first, beyond those that are needed. Each further read takes twice as many.
	fewCandidates = 15
	// toPassOver is a variable of the session's, which counts the offset down.
	toPassOver = "@repokit_offset"
)

// claim is LockMatches for a query that skips locked rows.
func (l *locker) claim(c *sqlconn.Conn, req *adapters.QueryRequest, opts sqlstore.LockOptions, each rowFunc) error {
	for run, start := 1, time.Now(); opts.MayRun(run, start); run++ {
		claim := claim{locker: l, conn: c, req: req, lock: opts.Lock, places: map[string][]adapters.Value{}}
		err := claim.run()
		if err == nil && l.wayOn(c) == byKeyInSnapshot {
			err = l.checkSnapshot(c, claim.rows)
		}
		switch {
		case err != nil:
			return err
		case !slices.ContainsFunc(claim.rows, claim.hasMoved):
			return yieldAll(claim.rows, each)
		case c.Joined():
			return errNoRepeat
		}
	}
	return sqlstore.ErrKeptChanging
}

// checkSnapshot returns a conflict unless the transaction's snapshot has some rows as they are.
func (l *locker) checkSnapshot(c *sqlconn.Conn, rows []foundRow) error {
	tally := l.newTally(rows)
	err := l.readKeys(c, keysOfFound(rows), sqltable.WholeRows, sqltable.NoLock, func(row []driver.Value) error {
		_, err := tally.add(row)
		return err
	})
	if err == nil && tally.same < len(rows) {
		return errPastSnapshot
	}
	return err
}

// claim is one run of a query that skips locked rows.
type claim struct {
	*locker
	conn *sqlconn.Conn
	req  *adapters.QueryRequest
	lock sqltable.Lock
	// places has each candidate's place in the order, by [foundRow.id].
	places map[string][]adapters.Value
	rows   []foundRow
	// endOfList is empty, or has a key without a row. The server frees a row that has failed the test only when it looks up another key.
	endOfList []adapters.Key
}

func (c *claim) needed() int { return cmp.Or(c.req.Limit, math.MaxInt) - len(c.rows) }

func (c *claim) run() error {
	if c.req.Offset > 0 {
		if err := c.prepareOffset(); err != nil {
			return err
		}
	}
	page := *c.req
	page.Offset, page.Limit = 0, min(c.needed(), math.MaxInt32)+fewCandidates
	for ; c.needed() > 0; page.Limit *= 2 {
		keys, more, err := c.candidates(&page)
		for err == nil && len(keys) > 0 && c.needed() > 0 {
			keys, err = c.lockFree(keys)
		}
		if err != nil || !more {
			return err
		}
	}
	return nil
}

// prepareOffset starts the count, and takes the zero key for the end of each list, unless a row has it.
func (c *claim) prepareOffset() error {
	zero := make(adapters.Key, c.Schema.KeyColumns)
	for i := range zero {
		zero[i] = c.Columns[i].Field.Zero
	}
	if c.Holds(zero) {
		c.endOfList = []adapters.Key{zero}
	}
	err := c.readKeys(c.conn, c.endOfList, sqltable.OnlyKeys, sqltable.NoLock, func([]driver.Value) error {
		c.endOfList = nil
		return nil
	})
	if err != nil {
		return err
	}
	return c.conn.Run("SET " + toPassOver + " = " + strconv.Itoa(c.req.Offset))
}

// candidates reads a page, and moves it on. It returns the keys that are new, in the order asked.
func (c *claim) candidates(page *adapters.QueryRequest) (keys []adapters.Key, more bool, err error) {
	width, read, by := c.Schema.KeyColumns, 0, page.OrderBy
	selectList := c.SelectList(sqltable.OnlyKeys) + ", " + sqltable.List(len(by), ", ", func(i int) string { return c.Columns[by[i].Column].Read })
	err = c.query(c.conn, page, selectList, "", func(row []driver.Value) error {
		key, id, err := c.keyOf(row)
		if err == nil {
			page.After, err = c.place(func(i int) driver.Value { return row[width+i] })
		}
		if read++; c.places[id] == nil {
			keys, c.places[id] = append(keys, key), page.After
		}
		return err
	})
	return keys, read == page.Limit, err
}

// place decodes the values by which a row is ordered.
func (c *claim) place(value func(i int) driver.Value) (place []adapters.Value, err error) {
	place = make([]adapters.Value, len(c.req.OrderBy))
	for i := 0; err == nil && i < len(place); i++ {
		place[i], err = c.Columns[c.req.OrderBy[i].Column].Decode(value(i))
	}
	return place, err
}

// hasMoved reports whether a row has changed its place since it was a candidate.
func (c *claim) hasMoved(r foundRow) bool {
	place, err := c.place(func(i int) driver.Value { return r.values[c.req.OrderBy[i].Column] })
	return err == nil && !slices.Equal(place, c.places[r.id]) // whoever is given the row meets the error
}

// lockFree claims what it still needs among the first keys, and returns those that it has not tried.
func (c *claim) lockFree(keys []adapters.Key) (rest []adapters.Key, err error) {
	s := c.conn.Statement("")
	first := keys[:min(len(keys), maxListed-len(c.endOfList))]
	n, length := c.bindList(&s, slices.Concat(first, c.endOfList))
	n = min(n, len(first))
	// Inside a CASE the filter cannot change the plan, and only a row that matches counts against the offset.
	s.SQL = "SELECT " + c.SelectList(sqltable.WholeRows) + c.fromList(length) + " WHERE CASE WHEN " + sqltable.Always
	if s, err = c.Restrict(s, &c.req.Where); err != nil {
		return nil, err
	}
	wanted := "1"
	if c.req.Offset > 0 {
		wanted = "(" + toPassOver + " := " + toPassOver + " - 1) < 0"
	}
	s.SQL += " THEN " + wanted + " ELSE 0 END LIMIT " + mytext.Marker(s.Bind(int64(min(c.needed(), n)))) + lockClause(c.server, c.lock) + skipLocked
	return keys[n:], c.conn.Query(s, c.keep(&c.rows))
}
