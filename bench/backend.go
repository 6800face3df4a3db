package main

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	_ "github.com/lib/pq"
	"github.com/mattn/go-sqlite3"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"
	"github.com/uptrace/bun/dialect/sqlitedialect"
	"github.com/uptrace/bun/driver/pgdriver"
	gormpostgres "gorm.io/driver/postgres"
	gormsqlite "gorm.io/driver/sqlite"
	"gorm.io/gorm"
)

const (
	mysql    = "mysql"
	postgres = "postgres"
	sqlite   = "sqlite"

	// workers is the number of goroutines that transfer at once.
	workers = 8
)

// The driver writes times in its first layout, and tries them in order when it
// reads. With repokit's first, nobody is slowed by the way another spells a time.
func init() {
	sqlite3.SQLiteTimestampFormats = append([]string{"2006-01-02 15:04:05.999999999"}, sqlite3.SQLiteTimestampFormats...)
}

// backend is a database of the run's own, and the settings that all contenders share.
type backend struct {
	name, title string
	url         string // for repokit
	driver, dsn string // for the others
	// admin sets up and verifies, outside the timed part.
	admin  *sql.DB
	remove func() error
	// analyzeSQL gathers statistics. tidySQL, if not empty, pays off what a sample has left: dead rows, or a log to check-point.
	analyzeSQL, tidySQL string

	floor func(floorContender) contender
	gorm  gorm.Dialector
	bun   func() (*bun.DB, error)
}

var backends = map[string]func(ctx context.Context, durable bool) (*backend, error){postgres: openPostgres, sqlite: openSQLite}

// servers are the backends that lock rows.
var servers = []string{postgres, mysql}

func openPostgres(ctx context.Context, durable bool) (*backend, error) {
	server, err := url.Parse(os.Getenv("REPOKIT_POSTGRES_URL"))
	if err != nil || server.Scheme == "" { // err would repeat the password
		return nil, errors.New("REPOKIT_POSTGRES_URL holds no URL; run `make bench`, or pass -backends sqlite")
	}
	schema := "repokit_bench_" + strings.ToLower(rand.Text())
	options := server.Query()
	options.Set("search_path", schema)
	options.Set("synchronous_commit", map[bool]string{true: "on", false: "off"}[durable])
	server.RawQuery = options.Encode()

	b := &backend{name: postgres, url: server.String(), driver: "postgres", dsn: server.String()}
	b.remove = func() error { return b.exec(context.WithoutCancel(ctx), "DROP SCHEMA IF EXISTS "+schema+" CASCADE") }
	b.analyzeSQL, b.tidySQL = "ANALYZE accounts", "VACUUM (INDEX_CLEANUP on, TRUNCATE off) accounts"
	b.floor = func(shared floorContender) contender { return postgresFloor{shared} }
	b.gorm = gormpostgres.Open(b.dsn)
	b.bun = func() (*bun.DB, error) {
		return bun.NewDB(b.sized(sql.OpenDB(pgdriver.NewConnector(pgdriver.WithDSN(b.dsn)))), pgdialect.New()), nil
	}
	if err := b.connect(ctx, "SELECT 'PostgreSQL ' || current_setting('server_version')"); err != nil {
		return nil, err
	}
	if err := b.exec(ctx, "CREATE SCHEMA "+schema); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return b, nil
}

func openSQLite(ctx context.Context, durable bool) (*backend, error) {
	dir, err := os.MkdirTemp("", "repokit-bench-")
	if err != nil {
		return nil, err
	}
	path, sync := filepath.Join(dir, "bench.db"), map[bool]string{true: "full", false: "normal"}[durable]
	b := &backend{
		name:   sqlite,
		url:    "sqlite://" + path + "?sync=" + sync,
		driver: "sqlite3",
		dsn:    path + "?_journal_mode=WAL&_txlock=immediate&_mutex=no&_cache_size=-16384&_stmt_cache_size=16&_sync=" + sync,
		remove: func() error { return os.RemoveAll(dir) },
	}
	b.analyzeSQL, b.tidySQL = "ANALYZE accounts", "PRAGMA wal_checkpoint(RESTART)"
	b.floor = func(shared floorContender) contender { return sqliteFloor{shared} }
	b.gorm = gormsqlite.Open(b.dsn)
	b.bun = func() (*bun.DB, error) {
		db, err := b.open()
		if err != nil {
			return nil, err
		}
		return bun.NewDB(db, sqlitedialect.New()), nil
	}
	if err := b.connect(ctx, "SELECT 'SQLite ' || sqlite_version()"); err != nil {
		return nil, errors.Join(err, b.remove())
	}
	return b, nil
}

func (b *backend) connect(ctx context.Context, titleQuery string) (err error) {
	if b.admin, err = b.open(); err != nil {
		return err
	}
	if err := b.admin.QueryRowContext(ctx, titleQuery).Scan(&b.title); err != nil {
		return errors.Join(err, b.admin.Close())
	}
	return nil
}

func (b *backend) open() (*sql.DB, error) {
	db, err := sql.Open(b.driver, b.dsn)
	if err != nil {
		return nil, err
	}
	return b.sized(db), nil
}

// sized lets a pool keep all the connections that it needs.
func (b *backend) sized(db *sql.DB) *sql.DB {
	db.SetMaxOpenConns(b.connections())
	db.SetMaxIdleConns(b.connections())
	return db
}

// connections is 1 for SQLite, whose further writers would only sleep in its busy handler.
func (b *backend) connections() int {
	if b.name == sqlite {
		return 1
	}
	return workers
}

// spell returns a statement, whose numbered placeholders come in order, as the backend takes it.
func (b *backend) spell(statement string) string {
	if b.name == mysql {
		return unnumbered(statement)
	}
	return statement
}

var unnumbered = strings.NewReplacer("$1", "?", "$2", "?").Replace

func (b *backend) exec(ctx context.Context, statement string, args ...any) error {
	_, err := b.admin.ExecContext(ctx, b.spell(statement), args...)
	return err
}

func (b *backend) Close() error { return errors.Join(b.remove(), b.admin.Close()) }
