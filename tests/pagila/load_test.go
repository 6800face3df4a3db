package pagila_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/rand"
	"io"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/internal/storetest"
)

var (
	copyBlock = regexp.MustCompile(`(?m)^COPY .* FROM stdin;\n`)
	ownership = regexp.MustCompile(`(?m)^ALTER .* OWNER TO .*;$`)
)

// load returns the URL of a new database that holds the dump. The dump names the schema public, so a schema of its own would not do.
func load(t *testing.T) string {
	t.Helper()
	path, server := os.Getenv("REPOKIT_PAGILA"), os.Getenv("REPOKIT_POSTGRES_URL")
	if path == "" || server == "" {
		t.Skip("Pagila is NOT tested: set REPOKIT_PAGILA to the path of its dump, and REPOKIT_POSTGRES_URL")
	}
	name := "repokit_test_" + strings.ToLower(rand.Text())
	storetest.Exec(t, server, "CREATE DATABASE "+name)
	t.Cleanup(func() { storetest.Exec(t, server, "DROP DATABASE "+name+" WITH (FORCE)") })
	location, err := url.Parse(server)
	require.NoError(t, err)
	location.Path = name

	ctx := t.Context()
	conn, err := pgconn.Connect(ctx, location.String())
	require.NoError(t, err)
	defer func() { require.NoError(t, conn.Close(context.WithoutCancel(ctx))) }()
	run := func(sql string) { require.NoError(t, conn.Exec(ctx, ownership.ReplaceAllString(sql, "")).Close()) }
	rest := readDump(t, path)
	for at := copyBlock.FindStringIndex(rest); at != nil; at = copyBlock.FindStringIndex(rest) {
		run(rest[:at[0]])
		rows, after, _ := strings.Cut(rest[at[1]:], "\\.\n")
		_, err := conn.CopyFrom(ctx, strings.NewReader(rows), rest[at[0]:at[1]])
		require.NoError(t, err)
		rest = after
	}
	run(rest + "; SET search_path = public; ANALYZE; REFRESH MATERIALIZED VIEW rental_by_category")
	return location.String()
}

func readDump(t *testing.T, path string) string {
	t.Helper()
	dump, err := os.ReadFile(path)
	require.NoError(t, err)
	if unzipped, err := gzip.NewReader(bytes.NewReader(dump)); err == nil {
		dump, err = io.ReadAll(unzipped)
		require.NoError(t, err)
	}
	return string(dump)
}
