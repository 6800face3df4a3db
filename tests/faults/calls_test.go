//go:build unix

package faults

import (
	"context"
	"database/sql"
	"strings"
	"testing"

	gomysql "github.com/go-sql-driver/mysql"
	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// pool is a way to open a bank on a server.
type pool func(t *testing.T, url string) bank

var pools = map[string]pool{"the store's pool": ownPool, "an application's pool": adoptedPool}

func ownPool(t *testing.T, url string) bank { return openBank(t, url) }

func adoptedPool(t *testing.T, url string) bank {
	if isMySQL(url) {
		return bankOn(t, byMySQLDriver, url)
	}
	return bankOn(t, byPQ, url)
}

// opener is a way to open a store on a server. What it opens is closed when the test ends.
type opener func(t *testing.T, url string, opts ...repokit.Option) (*repokit.Store, error)

var (
	byPQ, byPGX  = adopting("postgres"), adopting("pgx")
	openers      = map[string]opener{"by URL": byURL, "on lib-pq": byPQ, "on pgx": byPGX}
	mysqlOpeners = map[string]opener{"by URL": byURL, "on go-sql-driver": byMySQLDriver}
)

func openersOf(url string) map[string]opener {
	if isMySQL(url) {
		return mysqlOpeners
	}
	return openers
}

// mysqlPool opens an application's pool on the database of a URL that has no password.
func mysqlPool(url string) (*sql.DB, error) {
	dsn := strings.Replace(strings.Replace(strings.TrimPrefix(url, "mysql://"), "@", "@tcp(", 1), "/", ")/", 1)
	config, err := gomysql.ParseDSN(dsn)
	if err != nil {
		return nil, err
	}
	config.Logger = &gomysql.NopLogger{}
	connector, err := gomysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	return sql.OpenDB(connector), nil
}

func byMySQLDriver(t *testing.T, url string, opts ...repokit.Option) (*repokit.Store, error) {
	db, err := mysqlPool(url)
	require.NoError(t, err)
	return opening(db)(t, url, opts...)
}

func byURL(t *testing.T, url string, opts ...repokit.Option) (*repokit.Store, error) {
	store, err := repokit.Open(t.Context(), url, opts...)
	if err == nil {
		t.Cleanup(func() { require.NoError(t, store.Close()) })
	}
	return store, err
}

func adopting(driver string) opener {
	return func(t *testing.T, url string, opts ...repokit.Option) (*repokit.Store, error) {
		db, err := sql.Open(driver, url)
		require.NoError(t, err)
		return opening(db)(t, url, opts...)
	}
}

// opening adopts a pool that is open already. The URL only tells of which database.
func opening(db *sql.DB) opener {
	return func(t *testing.T, url string, opts ...repokit.Option) (*repokit.Store, error) {
		t.Cleanup(func() { _ = db.Close() }) // its idle connections may have been cut
		adapter := postgres.FromDB
		if isMySQL(url) {
			adapter = mysql.FromDB
		}
		store, err := repokit.New(t.Context(), adapter(db), opts...)
		if err == nil {
			t.Cleanup(func() { require.NoError(t, store.Close()) })
		}
		return store, err
	}
}

func bankOn(t *testing.T, open opener, url string, opts ...repokit.Option) bank {
	t.Helper()
	store, err := open(t, url, opts...)
	require.NoError(t, err)
	b, err := bankIn(t.Context(), store)
	require.NoError(t, err)
	return b
}

// eachOpener runs a subtest for each way to open a store.
func eachOpener(t *testing.T, test func(t *testing.T, open opener)) {
	t.Helper()
	for name, open := range openers {
		t.Run(name, func(t *testing.T) { test(t, open) })
	}
}

// call is one use of a store. After a failure it can be made again, with the same structs.
type call func(context.Context) error

func annPaysBob() *Transfer { return &Transfer{Name: "rent", Payer: "ann", Payee: "bob", Amount: 7} }
func richerAnn() *Account   { return &Account{ID: "ann", Balance: openingBalance + 7, Version: 1} }

func with[T any](write func(context.Context, *T) error, entity *T) call {
	return func(ctx context.Context) error { return write(ctx, entity) }
}

func mutateWith(b bank, how strategy.Strategy) call {
	return func(ctx context.Context) error {
		_, err := b.accounts.MutateWith(ctx, "ann", contracts.MutateOptions{Strategy: how}, credit(7))
		return err
	}
}

// writes are the kinds of write, each for a bank that was just reset. Applied
// twice, each would fail or leave other contents than applied once.
var writes = map[string]func(bank) call{
	"add":                         func(b bank) call { return with(b.accounts.Add, &Account{ID: "gus"}) },
	"add with a generated UUID":   func(b bank) call { return with(b.accounts.Add, &Account{}) },
	"add with a generated number": func(b bank) call { return with(b.transfers.Add, annPaysBob()) },
	"update":                      func(b bank) call { return with(b.accounts.Update, richerAnn()) },
	"upsert":                      func(b bank) call { return with(b.accounts.Upsert, &Account{ID: "ann"}) },
	"delete":                      func(b bank) call { return with(b.accounts.Delete, richerAnn()) },
	"optimistic mutate":           func(b bank) call { return mutateWith(b, strategy.Optimistic) },
	"pessimistic mutate":          func(b bank) call { return mutateWith(b, strategy.Pessimistic) },
	"atomic batch":                func(b bank) call { return with(b.transferInBatch, annPaysBob()) },
	"transaction":                 func(b bank) call { return with(b.transferInTransaction, annPaysBob()) },
	"best-effort batch": func(b bank) call {
		batch := b.transfers.Batch().Add(annPaysBob(), annPaysBob())
		return func(ctx context.Context) error {
			_, err := batch.Save(ctx, contracts.BatchOptions{})
			return err
		}
	},
}

func (b bank) onMySQL() bool { return b.store.Capabilities().Adapter == "mysql" }

func (b bank) exec(statement string, args ...any) call {
	return func(ctx context.Context) error {
		return b.store.SQL(ctx, func(db contracts.DBTX) error {
			_, err := db.ExecContext(ctx, statement, args...)
			return err
		})
	}
}

// updatesOfAnn take each of the paths that lead to a commit.
var updatesOfAnn = map[string]func(bank) call{
	"single write": func(b bank) call { return with(b.accounts.Upsert, richerAnn()) },
	"batch":        writes["atomic batch"],
	"transaction":  writes["transaction"],
	"raw SQL": func(b bank) call {
		if b.onMySQL() {
			return b.exec("UPDATE account SET balance = balance + 7 WHERE id = ?", "ann")
		}
		return b.exec("UPDATE account SET balance = balance + 7 WHERE id = $1", "ann")
	},
	"raw block": func(b bank) call {
		if b.onMySQL() {
			return b.exec("UPDATE account SET balance = balance + 7 WHERE id = 'ann'")
		}
		return b.exec("DO 'BEGIN UPDATE account SET balance = balance + 7 WHERE id = ''ann''; END'")
	},
}

func discard[T any](read func(context.Context) (T, error)) call {
	return func(ctx context.Context) error {
		_, err := read(ctx)
		return err
	}
}

// reads are the kinds of call that write nothing.
var reads = map[string]func(bank) call{
	"probe": func(b bank) call { return discard(b.store.Probe) },
	"for": func(b bank) call {
		return discard(func(ctx context.Context) (bank, error) { return bankIn(ctx, b.store) })
	},
	"get": func(b bank) call {
		return discard(func(ctx context.Context) (*Account, error) { return b.accounts.Get(ctx, "ann") })
	},
	"count": func(b bank) call {
		return discard(func(ctx context.Context) (int, error) { return b.accounts.Count(ctx, query.All()) })
	},
	"stream": func(b bank) call {
		return func(ctx context.Context) error {
			for _, err := range b.accounts.Stream(ctx, query.Query{}) {
				if err != nil {
					return err
				}
			}
			return nil
		}
	},
	"sql": func(b bank) call {
		return func(ctx context.Context) error {
			return b.store.SQL(ctx, func(db contracts.DBTX) error { return db.QueryRowContext(ctx, "SELECT 1").Scan(new(int)) })
		}
	},
}

// contents is all that a bank holds, but for keys, as some are generated.
type contents struct {
	Accounts  []Account
	Transfers []Transfer
}

func (b bank) contents(t *testing.T) (c contents) {
	t.Helper()
	for account, err := range b.accounts.Stream(t.Context(), query.Query{}) {
		require.NoError(t, err)
		account.ID = ""
		c.Accounts = append(c.Accounts, *account)
	}
	for transfer, err := range b.transfers.Stream(t.Context(), query.Query{}) {
		require.NoError(t, err)
		transfer.ID = 0
		c.Transfers = append(c.Transfers, *transfer)
	}
	return c
}
