package storetest

import (
	"context"
	"crypto/rand"
	"database/sql"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/require"
)

// MySQL returns the URL of a new database on the MySQL or MariaDB server that REPOKIT_MYSQL_URL
// names. The database is dropped when the test ends. The URL has a query, so further options start with "&".
func MySQL(t testing.TB) string {
	t.Helper()
	server := os.Getenv("REPOKIT_MYSQL_URL")
	if server == "" {
		t.Skip("MySQL is NOT tested: REPOKIT_MYSQL_URL is not set; `make test` starts a server")
	}
	return MySQLOn(t, server)
}

// MySQLOn is [MySQL] for the server of a URL.
func MySQLOn(t testing.TB, server string) string {
	t.Helper()
	database := "repokit_test_" + strings.ToLower(rand.Text())
	ExecMySQL(t, server, "CREATE DATABASE "+database+" CHARACTER SET utf8mb4")
	t.Cleanup(func() { ExecMySQL(t, server, "DROP DATABASE "+database) })

	parsed, err := url.Parse(server)
	require.NoError(t, err)
	options := parsed.Query()
	if !options.Has("timeout") {
		options.Set("timeout", "30s")
	}
	parsed.Path, parsed.RawQuery = "/"+database, options.Encode()
	return parsed.String()
}

// MySQLConfig returns the driver's settings for a URL with one host, whose options must be the driver's own.
func MySQLConfig(t testing.TB, mysqlURL string) *mysql.Config {
	t.Helper()
	parsed, err := url.Parse(mysqlURL)
	require.NoError(t, err)
	config, err := mysql.ParseDSN("tcp(" + parsed.Host + ")/" + strings.TrimPrefix(parsed.Path, "/") + "?" + parsed.RawQuery)
	require.NoError(t, err)
	config.User = parsed.User.Username()
	config.Passwd, _ = parsed.User.Password()
	return config
}

// OpenMySQL returns a pool such as an application has, which is closed when the test ends.
func OpenMySQL(t testing.TB, config *mysql.Config) *sql.DB {
	t.Helper()
	db := openMySQL(t, config)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

func openMySQL(t testing.TB, config *mysql.Config) *sql.DB {
	t.Helper()
	connector, err := mysql.NewConnector(config)
	require.NoError(t, err)
	return sql.OpenDB(connector)
}

// ExecMySQL runs statements on a connection of their own.
func ExecMySQL(t testing.TB, mysqlURL, statements string) {
	t.Helper()
	config := MySQLConfig(t, mysqlURL)
	config.MultiStatements = true
	db := openMySQL(t, config)
	defer func() { require.NoError(t, db.Close()) }()
	_, err := db.ExecContext(context.WithoutCancel(t.Context()), statements)
	require.NoError(t, err)
}

// ContraryMySQL returns an application's settings, under which the obvious SQL gives other answers.
func ContraryMySQL(t testing.TB, mysqlURL string) *mysql.Config {
	t.Helper()
	config := MySQLConfig(t, mysqlURL)
	config.ParseTime, config.Loc = true, time.FixedZone("east", 9*3600)
	config.MultiStatements, config.InterpolateParams, config.ColumnsWithAlias, config.RejectReadOnly = true, true, true, true
	config.MaxAllowedPacket = 4096
	require.NoError(t, config.Apply(mysql.TinyInt1IsBool(true), mysql.Charset("latin1", ""), mysql.TimeTruncate(time.Hour)))
	config.Params = map[string]string{
		"sql_mode": "'ANSI,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH,HIGH_NOT_PRECEDENCE'", "time_zone": "'-03:30'", "autocommit": "0",
		"completion_type": "'CHAIN'", "foreign_key_checks": "0", "unique_checks": "0", "sql_select_limit": "1", "sql_safe_updates": "1",
		"sql_auto_is_null": "1", "max_sort_length": "64", "group_concat_max_len": "4", "innodb_lock_wait_timeout": "77", "lock_wait_timeout": "777",
		"character_set_results": "NULL",
	}
	return config
}
