//go:build unix

package faults

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log"
	"log/slog"
	"net"
	"strings"
	"testing"

	gomysql "github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
)

const password = "sesame7"

// spelledOut prints an error and all that it wraps, as a reporting tool might.
func spelledOut(err error) string {
	text := fmt.Sprintf("%v %+v %#v\n", err, err, err)
	switch wrapper := err.(type) { //nolint:errorlint // this walks the chain itself
	case interface{ Unwrap() error }:
		text += spelledOut(wrapper.Unwrap())
	case interface{ Unwrap() []error }:
		for _, cause := range wrapper.Unwrap() {
			text += spelledOut(cause)
		}
	}
	return text
}

func TestNoPasswordIsShown(t *testing.T) {
	server := cluster.Start(t, "fsync=off")
	storetest.Exec(t, server.URL(), "CREATE ROLE app SUPERUSER LOGIN PASSWORD '"+password+"'")
	// A URL that loses its host must still reach no other server.
	host, port, err := net.SplitHostPort(server.Address())
	require.NoError(t, err)
	t.Setenv("PGHOST", host)
	t.Setenv("PGPORT", port)
	t.Chdir(t.TempDir())
	fill := strings.NewReplacer("HOST", server.Address(), "SECRET", password).Replace

	var shown bytes.Buffer
	watchers := watching(&shown)

	t.Run("when the store does not open", func(t *testing.T) {
		for _, url := range []string{
			"postgres://app:wrongSECRET@HOST/postgres?sslmode=disable",
			"postgres://app:SECRET@HOST/missing?sslmode=disable",
			"postgres://app:SECRET@HOST/postgres", // the server has no TLS
			"postgres://app:SECRET@HOST/postgres?sslmode=sometimes",
			"postgres://app:SECRET@HOST/postgres?sslmode=disable&colour=red",
			"postgres://app:SECRET@HOST/postgres?sslmode=disable&pool_max_conns=many",
			"postgres://app:SECRET@HOST/postgres?sslmode=disable&connect_timeout=%zz",
			"postgres://app:SECRET@HOSTx/postgres",
			"postgres://app:SECRET@HOST,HOSTx/postgres",
			"postgres://app:SECRET@[HOST/postgres",
			"postgres://app:SECRET%@HOST/postgres?sslmode=disable",
			"postgres://app:SECRET/x@HOST/postgres?sslmode=disable",
			"postgres://app:SECRET?x@HOST/postgres?sslmode=disable",
			"postgres://app:SECRET#x@HOST/postgres?sslmode=disable",
			"postgres://app:x@SECRET@HOST/postgres?sslmode=disable",
			"postgres://app:x SECRET@HOST/postgres?sslmode=disable",
			"postgres://app:SECRET@HOST/postgres?sslmode=disable\n",
			"postgres://app@HOST/postgres?sslmode=disable&password=wrongSECRET",
			"postgres://app@HOST/postgres?sslmode=disable&password=SECRET%zz",
			"postgres://app@HOST/postgres?sslmode=disable;password=SECRET",
			"postgres://app@HOST/postgres?sslmode=disable&pasword=SECRET",
			"postgres://app@HOST/postgres?sslmode=disable?password=SECRET",
			"postgres:/app:SECRET@HOST/postgres",
			"postgers://app:SECRET@HOST/postgres",
			"app:SECRET@HOST/postgres",
			"app:SECRET@HOST/postgres?proxy=http://HOST",
			"user=app password=SECRET sslmode=disable",
			"user=app password='x SECRET sslmode=disable",
			"user=app sslmode=disable password=x SECRET",
			"user=app sslmode=disable password=x://SECRET@?#%",
			"user=postgres sslmode=disable password=x SECRET=1",
			"user=postgres sslmode=disable password='x' SECRET=1'",
			"user=postgres sslmode=disable password=x dbname=SECRET",
			"user=postgres sslmode=disable password=x role=SECRET",
			"user=postgres sslmode=disable password=x options=--SECRET",
			"sslmode=disable password=x user=SECRET",
			"user=postgres sslmode=disable password=x host=/SECRET",
			"user=postgres password=x sslrootcert=SECRET",
			"user= password=SECRET sslmode=disable",
			"user=postgres sslmode=disable dbname=postgres://app:SECRET@HOST/postgres",
			"DATABASE_URL=postgres://app:SECRET@HOST/postgres",
			"Host=HOST;Username=app;Password=SECRET",
			"postgres://postgres@HOST/postgres?sslmode=disable&password=x&dbname=SECRET",
			"postgres://app@HOST/postgres?sslmode=disable&sslpassword=SECRET",
			"postgresql+psycopg://app:wrongSECRET@HOST/postgres?sslmode=disable",
			"jdbc:postgresql://HOST/postgres?password=SECRET",
			"file:store.db?_auth&_auth_user=app&_auth_pass=x&SECRET=1",
			"file:store.db?_pragma=key('SECRET')",
			"file:store.db&_auth_pass=SECRET",
			"sqlite3://app:SECRET@HOST/store.db",
			"sqlite+pysqlcipher://:SECRET@/store.db",
			"sqlite://app:SECRET@HOST/store.db?mode=ro",
			"sqlite://store.db?_auth_pass=SECRET",
			"json://store?password=SECRET",
		} {
			_, err := repokit.Open(t.Context(), fill(url), watchers...)
			if assert.Error(t, err, url) {
				assert.NotContains(t, spelledOut(err), password, url)
			}
		}
	})

	t.Run("when the server goes away", func(t *testing.T) {
		showAnOutage(t, server, fill("postgres://app:SECRET@HOST/postgres?sslmode=disable"), &shown)
	})
	assert.NotContains(t, shown.String(), password)
}

// watching returns options under which a store writes all that it can tell.
func watching(shown *bytes.Buffer) []repokit.Option {
	return []repokit.Option{
		repokit.WithLogger(slog.New(slog.NewTextHandler(shown, &slog.HandlerOptions{Level: slog.LevelDebug}))),
		repokit.WithObserver(func(_ context.Context, event repokit.Event) { fmt.Fprintf(shown, "%+v\n", event) }),
	}
}

// showAnOutage stops the server under a store, and writes down all that the store says.
func showAnOutage(t *testing.T, server backend, url string, shown *bytes.Buffer) {
	b := openBank(t, url, watching(shown)...)
	b.reset(t)
	require.ErrorIs(t, b.accounts.Update(t.Context(), &Account{ID: "ann"}), contracts.ErrConflict)
	report, err := json.Marshal(b.store.Capabilities())
	require.NoError(t, err)
	fmt.Fprintf(shown, "%s %v %+v %+v\n", report, b.store.Capabilities(), b.store.Stats(), b.store)

	server.Stop()
	for _, calls := range []map[string]func(bank) call{reads, writes} {
		for name, c := range calls {
			err := c(b)(t.Context())
			assert.ErrorIs(t, err, contracts.ErrUnavailable, name)
			shown.WriteString(spelledOut(err))
		}
	}
}

func TestNoPasswordIsShownOnMySQL(t *testing.T) {
	server := mysqlBackend{cluster.StartMariaDB(t, withoutSync...)}
	server.Exec("CREATE DATABASE bank", "CREATE USER app@'127.0.0.1' IDENTIFIED BY '"+password+"'", "GRANT ALL ON bank.* TO app@'127.0.0.1'")
	fill := strings.NewReplacer("HOST", server.Address(), "SECRET", password).Replace
	var shown, driverLog bytes.Buffer
	require.NoError(t, gomysql.SetLogger(log.New(&driverLog, "", 0)))
	defer func() { require.NoError(t, gomysql.SetLogger(log.Default())) }()

	for _, url := range []string{
		"mysql://app:wrongSECRET@HOST/bank",
		"mysql://app:SECRET@HOST/missing",
		"mysql://app:SECRET@HOST/bank?tls=true", // the server has no TLS
		"mysql://app:SECRET@HOST/bank?tls=sometimes",
		"mysql://app:SECRET@HOST/bank?colour=red",
		"mysql://app:SECRET@HOST/bank?timeout=%zz",
		"mysql://app:x@SECRET@HOST/bank",
		"mysql://app@HOST/bank?password=wrongSECRET",
		"mysql://app@HOST/bank?pasword=SECRET",
		"mysql://root@HOST/bank?pasword=SECRET",
		"mysql://root@HOST/bank?wait_timeout=SECRET",
		"mariadb://app:wrongSECRET@tcp(HOST)/bank",
		"mariadb://app:SECRET@tcp(HOST)/bank?parseTime=maybe",
		"app:SECRET@tcp(HOST)/missing",
	} {
		_, err := repokit.Open(t.Context(), fill(url), watching(&shown)...)
		if assert.Error(t, err, url) {
			assert.NotContains(t, spelledOut(err), password, url)
		}
	}
	showAnOutage(t, server, fill("mysql://app:SECRET@HOST/bank"), &shown)
	assert.NotContains(t, shown.String(), password)
	assert.Empty(t, driverLog.String(), "the driver writes to the standard error stream")
}
