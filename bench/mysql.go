//go:build !nomysql

// The tag leaves MySQL out of a build that make bench-compare takes as its base, if that has no such adapter.

package main

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"net/url"
	"os"
	"slices"
	"strings"

	mysqldriver "github.com/go-sql-driver/mysql"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/mysqldialect"
	gormmysql "gorm.io/driver/mysql"

	_ "github.com/repokit/repokit/adapters/mysql"
)

func init() { backends[mysql] = openMySQL }

// openMySQL leaves syncing to the server's flags, since a session cannot choose it.
func openMySQL(ctx context.Context, _ bool) (*backend, error) {
	server, err := url.Parse(os.Getenv("REPOKIT_MYSQL_URL"))
	if err != nil || server.Scheme == "" { // err would repeat the password
		return nil, errors.New("REPOKIT_MYSQL_URL holds no URL; run `make bench`, or pass -backends sqlite")
	}
	config := mysqldriver.NewConfig()
	config.Net, config.Addr, config.User = "tcp", server.Host, server.User.Username()
	config.Passwd, _ = server.User.Password()
	database := "repokit_bench_" + strings.ToLower(rand.Text())
	if err := execOnce(ctx, config.FormatDSN(), "CREATE DATABASE "+database); err != nil {
		return nil, err
	}
	// Interpolation spares a peer two round trips for each statement that it does not keep prepared.
	config.DBName, config.ParseTime, config.InterpolateParams, config.MultiStatements = database, true, true, true
	server.Path = "/" + database
	b := &backend{name: mysql, url: server.String(), driver: "mysql", dsn: config.FormatDSN(), analyzeSQL: "ANALYZE TABLE accounts"}
	b.remove = func() error { return b.exec(context.WithoutCancel(ctx), "DROP DATABASE "+database) }
	if err := b.connect(ctx, "SELECT CONCAT('MySQL ', VERSION(), ', innodb_flush_log_at_trx_commit=', @@innodb_flush_log_at_trx_commit)"); err != nil {
		return nil, err
	}
	config.Params = map[string]string{"transaction_isolation": "'READ-COMMITTED'"}
	if strings.Contains(b.title, "MariaDB") {
		b.title, config.Params = strings.TrimPrefix(b.title, "MySQL "), map[string]string{"tx_isolation": "'READ-COMMITTED'"}
	}
	b.dsn = config.FormatDSN()
	b.floor = func(shared floorContender) contender { return mysqlFloor{shared} }
	b.gorm = gormmysql.Open(b.dsn)
	b.bun = func() (*bun.DB, error) {
		db, err := b.open()
		if err != nil {
			return nil, err
		}
		return bun.NewDB(db, mysqldialect.New()), nil
	}
	return b, nil
}

func execOnce(ctx context.Context, dsn, statement string) (err error) {
	db, err := sql.Open("mysql", dsn)
	if err != nil {
		return err
	}
	defer closeInto(&err, db)
	_, err = db.ExecContext(ctx, statement)
	return err
}

// mysqlChunk is the most rows in one of the floor's statements.
const mysqlChunk = 1000

const mysqlUpdateSQL = `UPDATE accounts SET owner = ?, email = ?, balance = ?, active = ?, opened = ?, version = version + 1
	WHERE id = ? AND version = ?`

var mysqlLockSQL = unnumbered(lockSQL)

// mysqlPairSQL is quicker than a join, and than two updates.
const mysqlPairSQL = `UPDATE accounts SET owner = IF(id = ?, ?, ?), email = IF(id = ?, ?, ?), balance = IF(id = ?, ?, ?),
	active = IF(id = ?, ?, ?), opened = IF(id = ?, ?, ?), version = version + 1 WHERE id = ? AND version = ? OR id = ? AND version = ?`

func mysqlInsertSQL(rows int) string {
	return "INSERT INTO accounts (" + columns + ") VALUES (?,?,?,?,?,?,?)" + strings.Repeat(",(?,?,?,?,?,?,?)", rows-1)
}

// mysqlJoinSQL is a checked update of so many rows.
func mysqlJoinSQL(rows int) string {
	return "UPDATE (SELECT CAST(? AS BINARY) AS id, ? AS owner, ? AS email, ? AS balance, ? AS active, ? AS opened, ? AS version" +
		strings.Repeat(" UNION ALL SELECT CAST(? AS BINARY),?,?,?,?,?,?", rows-1) +
		`) AS v STRAIGHT_JOIN accounts AS a ON a.id = v.id AND a.version = v.version SET a.owner = v.owner, a.email = v.email,
		a.balance = v.balance, a.active = v.active, a.opened = v.opened, a.version = a.version + 1`
}

type mysqlFloor struct{ floorContender }

func (f mysqlFloor) insert(ctx context.Context, accounts []*Account) error {
	insert := func(c *conn) error {
		for chunk := range slices.Chunk(accounts, mysqlChunk) {
			if _, err := c.exec(ctx, mysqlInsertSQL(len(chunk)), values(make([]any, 0, 7*len(chunk)), chunk...)...); err != nil {
				return err
			}
		}
		return nil
	}
	if len(accounts) <= mysqlChunk {
		return f.with(ctx, insert)
	}
	return f.transact(ctx, mysqlBegin, insert)
}

func (f mysqlFloor) update(ctx context.Context, a *Account) error {
	return f.with(ctx, func(c *conn) error {
		return c.update(ctx, mysqlUpdateSQL, []any{a.Owner, a.Email, a.Balance, a.Active, a.Opened, a.ID, a.Version}, a)
	})
}

func (f mysqlFloor) updateAll(ctx context.Context, accounts []*Account) error {
	return f.transact(ctx, mysqlBegin, func(c *conn) error {
		return c.update(ctx, mysqlJoinSQL(len(accounts)), values(make([]any, 0, 7*len(accounts)), accounts...), accounts...)
	})
}

func (f mysqlFloor) transfer(ctx context.Context, from, to string) error {
	return f.transact(ctx, mysqlBegin, func(c *conn) error {
		pair, err := c.query(ctx, 2, mysqlLockSQL, from, to)
		if err = errors.Join(err, move(pair, from)); err != nil {
			return err
		}
		a, b := pair[0], pair[1]
		return c.update(ctx, mysqlPairSQL, []any{
			a.ID, a.Owner, b.Owner, a.ID, a.Email, b.Email, a.ID, a.Balance, b.Balance, a.ID, a.Active, b.Active, a.ID, a.Opened, b.Opened,
			a.ID, a.Version, b.ID, b.Version,
		}, a, b)
	})
}
