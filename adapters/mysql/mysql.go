// Package mysql registers the adapter for mysql:// and mariadb:// URLs.
// Import it for that effect:
//
//	import _ "github.com/repokit/repokit/adapters/mysql"
//
// It works with MySQL 8 and MariaDB 10.6, and their later versions.
package mysql

import (
	"context"
	"net/url"
	"strings"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/mysession"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

func init() {
	adapters.Register("mysql", open)
	adapters.Register("mariadb", open)
}

func open(ctx context.Context, text string) (adapters.Adapter, error) {
	parsed, err := url.Parse(text)
	if err != nil {
		return nil, connstring.Malformed("it is no URL")
	}
	config, err := gomysql.ParseDSN("tcp(" + parsed.Host + ")/" + strings.TrimPrefix(parsed.Path, "/") + "?" + parsed.RawQuery)
	if err != nil {
		return nil, connstring.Malformed("an option is wrong")
	}
	config.User = parsed.User.Username()
	config.Passwd, _ = parsed.User.Password()
	return sqlstore.Open(ctx, mysession.Database(sqlconn.PoolOptions{Size: 16}, func(ctx context.Context) (*mysession.Session, error) {
		return openSession(ctx, config, mysession.Options{})
	}))
}
