package postgres

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestTheStringsOfOtherToolsOpen(t *testing.T) {
	for scheme, options := range map[string]string{
		"postgresql":          "connection_limit=5&pool_timeout=0&socket_timeout=30&sslaccept=accept_invalid_certs&pgbouncer=true&max_connection_lifetime=60",
		"postgres":            "x-migrations-table=m&x-multi-statement=true&supa=base-pooler.x&channel_binding=prefer&gssencmode=disable",
		"postgresql+psycopg2": "keepalives=1&keepalives_idle=30&keepalives_interval=10&keepalives_count=5&sslcompression=0&client_encoding=utf8",
		"Postgres+asyncpg":    "prepared_statement_cache_size=0&description_cache_capacity=0&pool_max_conn_lifetime_jitter=1m",
	} {
		_, rest, _ := strings.Cut(storetest.Postgres(t), "://")
		_, err := sqltest.Accounts(t, sqltest.Open(t, scheme+"://"+rest+"&"+options), "ann").Mutate(t.Context(), "ann", sqltest.Deposit)
		require.NoError(t, err, scheme)
	}
}

func TestSchemaIsWhereTablesAreFoundAndMade(t *testing.T) {
	server, err := url.Parse(storetest.Postgres(t))
	require.NoError(t, err)
	schema := `A, b "` + rand.Text()
	quoted := `"` + strings.ReplaceAll(schema, `"`, `""`) + `"`
	owner := sqltest.Open(t, server.String())
	sqltest.Exec(t, owner, "CREATE SCHEMA "+quoted)
	defer sqltest.Exec(t, owner, "DROP SCHEMA "+quoted+" CASCADE")

	options := server.Query()
	options.Del("search_path")
	options.Set("schema", schema)
	server.RawQuery = options.Encode()
	for i, more := range []string{"", "&pgbouncer=true"} {
		store := sqltest.Open(t, server.String()+"&connection_limit=1"+more)
		sqltest.Exec(t, store, "SET search_path = public") // ends with the loan
		sqltest.Accounts(t, store, fmt.Sprint(i))
		assert.Equal(t, i+1, sqltest.Scalar[int](t, owner, "SELECT count(*) FROM "+quoted+".account"))
	}
}

func TestNoMoreStatementsStayPreparedThanTheStringAllows(t *testing.T) {
	prepared := func(option string) int {
		store := sqltest.Open(t, storetest.Postgres(t)+"&pool_max_conns=1&"+option)
		accounts := sqltest.Accounts(t, store, "ann")
		require.NoError(t, accounts.Add(t.Context(), &sqltest.Account{ID: "bob"}))
		_, err := accounts.Mutate(t.Context(), "ann", sqltest.Deposit)
		require.NoError(t, err)
		return sqltest.Scalar[int](t, store, "SELECT count(*) FROM pg_prepared_statements")
	}
	assert.Greater(t, prepared("default_query_exec_mode=cache_statement"), 2)
	for option, most := range map[string]int{
		"statement_cache_capacity=1": 1, "statement_cache_size=0": 0, "default_query_exec_mode=simple_protocol": 0,
		"statement_cache_mode=describe": 0, "pgbouncer=true": 0,
	} {
		assert.LessOrEqual(t, prepared(option), most, option)
	}
}

func TestPoolTimeoutEndsTheWaitForAFullPool(t *testing.T) {
	t.Parallel()
	store := sqltest.Open(t, storetest.Postgres(t)+"&connection_limit=1&pool_timeout=1")
	accounts := sqltest.Accounts(t, store, "ann")
	sqltest.Hold(t, store, func(ctx context.Context) error { return sqltest.Try(ctx, store, "SELECT 1") })
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, err := accounts.Get(ctx, "ann")
	require.ErrorIs(t, err, contracts.ErrUnavailable)
	assert.ErrorContains(t, err, "in 1s")
}

func TestAWriteThatOutlastsSocketTimeoutIsInDoubt(t *testing.T) {
	t.Parallel()
	url := storetest.Postgres(t)
	holder := sqltest.Open(t, url)
	held := sqltest.Accounts(t, holder, "ann")
	accounts := sqltest.For[sqltest.Account, string](t, sqltest.Open(t, url+"&socket_timeout=2", repokit.WithLockTimeout(time.Minute)))
	ann, err := accounts.Get(t.Context(), "ann")
	require.NoError(t, err)
	sqltest.Hold(t, holder, func(ctx context.Context) error {
		_, err := held.Get(ctx, "ann")
		return err
	})
	require.ErrorIs(t, accounts.Update(t.Context(), ann), contracts.ErrOutcomeUnknown)
	_, err = accounts.Get(t.Context(), "ann")
	require.NoError(t, err)
}

func TestThePoolKeepsItsMinimumWithoutACall(t *testing.T) {
	for option, held := range map[string]int{"pool_min_conns=3": 0, "pool_min_idle_conns=2": 1} {
		store, sessions := observed(t, option+"&pool_health_check_period=20ms&pool_max_conn_lifetime=200ms")
		if held > 0 {
			sqltest.Hold(t, store, func(ctx context.Context) error { return sqltest.Try(ctx, store, "SELECT 1") })
		}
		seen, full := map[string]bool{}, false
		for deadline := time.Now().Add(20 * time.Second); len(seen) < 5 || !full; time.Sleep(10 * time.Millisecond) {
			require.True(t, time.Now().Before(deadline), "%s: connections were not opened, or not replaced", option)
			now := strings.Fields(sessions())
			for _, pid := range now {
				seen[pid] = true
			}
			full = len(now) == 3
		}
	}
}

func TestAnErrorSaysAllThatCannotBeAPieceOfThePassword(t *testing.T) {
	server, config, err := parse(storetest.Postgres(t))
	require.NoError(t, err)
	front := fmt.Sprintf("host=%s port=%d user=%s sslmode=%s ", server.Hosts[0].Name, server.Hosts[0].Port, config.User, server.TLS.Mode)
	password := "password='" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(config.Password) + "'"
	_, err = open(t.Context(), front+password+" dbname=nowhere")
	assert.ErrorContains(t, err, `"nowhere" does not exist`)
	_, err = open(t.Context(), front+"password=bare dbname=nowhere "+password)
	require.ErrorIs(t, err, contracts.ErrUnavailable)
	assert.ErrorContains(t, err, `"…" does not exist`)
}
