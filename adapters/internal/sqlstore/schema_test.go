package sqlstore_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

type member struct {
	ID      int64
	Email   string    `repo:"unique"`
	Joined  time.Time `repo:"index"`
	Tags    []string
	Photo   []byte
	Active  bool
	Version int64 `concurrency:"token"`
}

const (
	childURL   = "REPOKIT_TEST_CHILD_URL"
	oldMembers = "CREATE TABLE member (id bigint PRIMARY KEY, email text NOT NULL); INSERT INTO member VALUES (1, 'ann@example.com')"
)

func isPostgres(url string) bool { return strings.HasPrefix(url, "postgres") }

func TestMain(m *testing.M) {
	if url := os.Getenv(childURL); url != "" {
		if err := extendAndAdd(url); err != nil {
			fmt.Println(err)
			os.Exit(1)
		}
		return
	}
	m.Run()
}

// extendAndAdd waits for its input to end, so that all processes start together.
func extendAndAdd(url string) error {
	_, _ = os.Stdin.Read(make([]byte, 1))
	ctx := context.Background()
	store, err := repokit.Open(ctx, url, repokit.WithLockTimeout(time.Minute))
	if err != nil {
		return err
	}
	members, err := repokit.For[member, int64](ctx, store, repokit.WithSchema(repokit.SchemaExtend))
	if err == nil {
		err = members.Add(ctx, &member{Email: strconv.Itoa(os.Getpid())})
	}
	return errors.Join(err, store.Close())
}

func TestEightProcessesCreateOrExtendOneTable(t *testing.T) {
	for name, before := range map[string]string{"create": "", "extend": oldMembers + "; DELETE FROM member"} {
		t.Run(name, func(t *testing.T) {
			storetest.EachSQL(t, func(t *testing.T, url string) {
				if before != "" {
					sqltest.Exec(t, sqltest.Open(t, url), before)
				}
				gate, start, err := os.Pipe()
				require.NoError(t, err)
				var children errgroup.Group
				for range 8 {
					var output strings.Builder
					child := exec.CommandContext(t.Context(), os.Args[0])
					child.Env, child.Stdin, child.Stdout, child.Stderr = append(os.Environ(), childURL+"="+url), gate, &output, &output
					require.NoError(t, child.Start())
					children.Go(func() error {
						if err := child.Wait(); err != nil {
							return fmt.Errorf("%w: %s", err, &output)
						}
						return nil
					})
				}
				require.NoError(t, errors.Join(start.Close(), gate.Close(), children.Wait()))
				assert.Equal(t, 8, sqltest.Scalar[int](t, sqltest.Open(t, url), "SELECT COUNT(DISTINCT id) FROM member"))
			})
		})
	}
}

func TestErrSchemaListsTheStatementsThatMendTheTable(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		sqltest.Exec(t, store, oldMembers)
		_, err := repokit.For[member, int64](t.Context(), store)
		require.ErrorIs(t, err, contracts.ErrSchema)
		assert.ErrorContains(t, err, `column "joined" of field Joined is missing`)
		assert.ErrorContains(t, err, "the unique index on (email) is missing")

		mends := regexp.MustCompile(`mend it with: (.*?);\)`).FindAllStringSubmatch(err.Error(), -1)
		require.Len(t, mends, 7, "five columns and two indexes")
		for _, mend := range mends {
			sqltest.Exec(t, store, mend[1])
		}
		ann, err := sqltest.For[member, int64](t, store, repokit.WithSchema(repokit.SchemaVerify)).Get(t.Context(), 1)
		require.NoError(t, err)
		assert.Equal(t, &member{ID: 1, Email: "ann@example.com", Version: 1}, ann)
	})
}

func TestExtendChangesNothingIfItCannotMendAll(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		sqltest.Exec(t, store, oldMembers+"; INSERT INTO member VALUES (2, 'ann@example.com')")
		_, err := repokit.For[member, int64](t.Context(), store, repokit.WithSchema(repokit.SchemaExtend))
		require.ErrorIs(t, err, contracts.ErrSchema)
		assert.ErrorIs(t, err, contracts.ErrDuplicate)
		assert.Error(t, sqltest.Try(t.Context(), store, "SELECT joined FROM member"))
	})
}

func TestTheDDLMakesATableThatVerifies(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, verify := sqltest.Open(t, url), repokit.WithSchema(repokit.SchemaVerify)
		// Names that differ only past the limit must still give indexes of their own.
		for _, last := range []string{"a", "b"} {
			name := repokit.WithCollection(strings.Repeat("é", 31) + last)
			_, err := repokit.For[member, int64](t.Context(), store, name, verify)
			require.ErrorIs(t, err, contracts.ErrSchema)
			ddl, err := repokit.DDL[member, int64](store, name)
			require.NoError(t, err)
			sqltest.Exec(t, store, ddl)
			require.NoError(t, sqltest.For[member, int64](t, store, name, verify).Add(t.Context(), &member{}))
		}
	})
}

func TestAKeyNeedsAUniqueIndex(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		index, remedy := "(id) WHERE balance > 0", "CREATE UNIQUE INDEX"
		if strings.HasPrefix(url, "mysql") {
			index, remedy = "(id, balance)", "ADD UNIQUE KEY"
		}
		sqltest.Exec(t, store, "CREATE TABLE account (id varchar(9), balance bigint, version bigint); CREATE UNIQUE INDEX part ON account "+index)
		_, err := repokit.For[sqltest.Account, string](t.Context(), store)
		require.ErrorIs(t, err, contracts.ErrSchema)
		assert.ErrorContains(t, err, remedy)
	})
}

func TestNoModeWaitsForAWriterWhenThereIsNothingToDo(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		members := sqltest.For[member, int64](t, store)
		sqltest.Hold(t, store, func(ctx context.Context) error { return members.Add(ctx, &member{}) })
		other := sqltest.Open(t, url, repokit.WithLockTimeout(100*time.Millisecond))
		for _, mode := range []repokit.SchemaMode{repokit.SchemaCreate, repokit.SchemaExtend, repokit.SchemaVerify} {
			_, err := repokit.For[member, int64](t.Context(), other, repokit.WithSchema(mode))
			assert.NoError(t, err)
		}
	})
}

func TestNamesMatchInAnyCaseAndInCamelCase(t *testing.T) {
	type invoiceLine struct {
		LineID    int64 `repo:"key"`
		UnitPrice int64
	}
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		quoted := strings.NewReplacer().Replace
		if strings.HasPrefix(url, "mysql") {
			quoted = strings.NewReplacer(`"`, "`").Replace
		}
		sqltest.Exec(t, store, quoted(`CREATE TABLE "InvoiceLine" ("LineId" integer PRIMARY KEY, "UNIT_PRICE" integer, note varchar(9) DEFAULT 'kept')`))
		lines := sqltest.For[invoiceLine, int64](t, store)
		require.NoError(t, lines.Add(t.Context(), &invoiceLine{UnitPrice: 5}))
		require.NoError(t, lines.Upsert(t.Context(), &invoiceLine{LineID: 1, UnitPrice: 7}))
		assert.Equal(t, "kept", sqltest.Scalar[string](t, store, quoted(`SELECT note FROM "InvoiceLine" WHERE "LineId" = 1 AND "UNIT_PRICE" = 7`)))

		sqltest.Exec(t, store, `CREATE TABLE unclear (line_id integer PRIMARY KEY, unitprice integer, un_it_price integer)`)
		_, err := repokit.For[invoiceLine, int64](t.Context(), store, repokit.WithCollection("unclear"), repokit.WithSchema(repokit.SchemaExtend))
		require.ErrorIs(t, err, contracts.ErrSchema)
		assert.ErrorContains(t, err, `could be "unitprice" or "un_it_price"`)
	})
}

func TestColumnsChangedUnderCachedStatementsAreHarmlessOrAClearError(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, tool := sqltest.Open(t, url), sqltest.Open(t, url)
		accounts := sqltest.Accounts(t, store, "ann", "bob")
		work := func() error {
			_, single := accounts.Mutate(t.Context(), "ann", sqltest.Deposit)
			_, batch := accounts.Batch().Mutate("ann", sqltest.Deposit).Mutate("bob", sqltest.Deposit).Save(t.Context(), sqltest.Atomic)
			return errors.Join(single, batch)
		}
		require.NoError(t, work())
		harmless := []string{"ADD COLUMN note text", "DROP COLUMN note"}
		if isPostgres(url) {
			harmless = append(harmless, "ALTER balance TYPE int4", "ALTER id TYPE varchar(9)", "ALTER balance TYPE numeric")
		} else if strings.HasPrefix(url, "mysql") {
			harmless = append(harmless, "MODIFY balance int", "MODIFY id varchar(9)", "MODIFY balance decimal(20)")
		}
		for _, change := range harmless {
			sqltest.Exec(t, tool, "ALTER TABLE account "+change)
			require.NoError(t, work(), change)
		}

		sqltest.Exec(t, tool, "ALTER TABLE account RENAME COLUMN balance TO amount")
		_, err := accounts.Get(t.Context(), "ann")
		require.ErrorIs(t, err, contracts.ErrSchema)
		assert.ErrorContains(t, err, `column "balance" of field Balance is missing`)

		sqltest.Exec(t, tool, "ALTER TABLE account RENAME COLUMN amount TO balance")
		require.NoError(t, work())
		assert.Equal(t, 2*(len(harmless)+2), sqltest.Scalar[int](t, store, "SELECT balance FROM account WHERE id = 'ann'"))
	})
}

func TestTheDDLCreatesTheSchemaThatANameCallsFor(t *testing.T) {
	store := sqltest.Open(t, storetest.Postgres(t))
	schema := sqltest.Scalar[string](t, store, "SELECT current_schema()")
	name := repokit.WithCollection(schema + ".member")
	ddl, err := repokit.DDL[member, int64](store, name)
	require.NoError(t, err)
	sqltest.Exec(t, store, "DROP SCHEMA "+schema+"; "+ddl)
	sqltest.For[member, int64](t, store, name, repokit.WithSchema(repokit.SchemaVerify))
}

func TestATableNameThatWouldBeCutIsInvalid(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, name := sqltest.Open(t, url), repokit.WithCollection(strings.Repeat("n", 63)+".x.y")
		_, err := repokit.For[member, int64](t.Context(), store, name)
		assert.ErrorIs(t, err, contracts.ErrInvalid)
		_, err = repokit.DDL[member, int64](store, name)
		assert.ErrorIs(t, err, contracts.ErrInvalid)
	})
}

func TestCollectionsThatDifferInUnderscoresShareNoTable(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		for _, name := range []string{"ledger_1_12", "ledger_11_2", "_orders", "orders", "orders_", "checkin", "check_in"} {
			accounts := sqltest.For[sqltest.Account, string](t, store, repokit.WithCollection(name))
			assert.NoError(t, accounts.Add(t.Context(), &sqltest.Account{ID: "ann"}), name)
		}
	})
}

func TestAFieldTakesNoColumnWhoseUnderscoresMeanSomethingElse(t *testing.T) {
	type tariff struct {
		ID    int64
		Rate  int64 `db:"rate_1_12"`
		Owner int64
		Line2 int64
	}
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		sqltest.Exec(t, store, "CREATE TABLE tariff (id integer PRIMARY KEY, rate_11_2 integer, _owner integer, line_2 integer); INSERT INTO tariff VALUES (1, 5, 6, 7)")
		found, err := sqltest.For[tariff, int64](t, store, repokit.WithSchema(repokit.SchemaExtend)).Get(t.Context(), 1)
		require.NoError(t, err)
		assert.Equal(t, &tariff{ID: 1, Line2: 7}, found)
	})
}

func TestASchemaOfTheExactNameHidesOneInAnotherCase(t *testing.T) {
	store := sqltest.Open(t, storetest.Postgres(t))
	lower := sqltest.Scalar[string](t, store, "SELECT current_schema()")
	upper := strings.ToUpper(lower)
	sqltest.Accounts(t, store, "ann")
	sqltest.Exec(t, store, `CREATE SCHEMA "`+upper+`"`)
	defer sqltest.Exec(t, store, `DROP SCHEMA "`+upper+`" CASCADE`)
	others := sqltest.For[sqltest.Account, string](t, store, repokit.WithCollection(upper+".account"))
	require.NoError(t, others.Add(t.Context(), &sqltest.Account{ID: "ann"}))

	_, err := repokit.For[sqltest.Account, string](t.Context(), store, repokit.WithCollection(upper[:1]+lower[1:]+".account"))
	assert.ErrorContains(t, err, "could be")
}
