package mysql_test

import (
	"context"
	"database/sql"
	"testing"
	"time"

	gomysql "github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/conformance"
	"github.com/repokit/repokit/internal/storetest"
)

// contrary returns settings under which the obvious SQL gives other answers.
func contrary(t *testing.T, url string) *gomysql.Config {
	config := storetest.MySQLConfig(t, url)
	config.ParseTime, config.Loc = true, time.FixedZone("east", 9*3600)
	config.MultiStatements, config.InterpolateParams, config.ColumnsWithAlias, config.RejectReadOnly = true, true, true, true
	config.MaxAllowedPacket = 4096
	require.NoError(t, config.Apply(gomysql.TinyInt1IsBool(true), gomysql.Charset("latin1", ""), gomysql.TimeTruncate(time.Hour)))
	config.Params = map[string]string{
		"sql_mode": "'ANSI,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH,HIGH_NOT_PRECEDENCE'", "time_zone": "'-03:30'", "autocommit": "0",
		"completion_type": "'CHAIN'", "foreign_key_checks": "0", "unique_checks": "0", "sql_select_limit": "1", "sql_safe_updates": "1",
		"sql_auto_is_null": "1", "max_sort_length": "64", "group_concat_max_len": "4", "innodb_lock_wait_timeout": "77", "lock_wait_timeout": "777",
		"character_set_results": "NULL", "auto_increment_increment": "1",
	}
	return config
}

func conformsOn(t *testing.T, db *sql.DB) {
	conformance.Run(t, conformance.Harness{
		NewBackend: func(*testing.T) func(context.Context) (adapters.Adapter, error) {
			return func(context.Context) (adapters.Adapter, error) { return mysql.FromDB(db), nil }
		},
	})
}

func TestConformanceOnAContraryPool(t *testing.T) {
	db := storetest.OpenMySQL(t, contrary(t, storetest.MySQL(t)))
	db.SetMaxIdleConns(16)
	conformsOn(t, db)
}
