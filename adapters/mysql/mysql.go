// Package mysql registers the adapter for mysql:// and mariadb:// URLs.
// Import it for that effect:
//
//	import _ "github.com/repokit/repokit/adapters/mysql"
//
// It works with MySQL 8 and MariaDB 10.6, and their later versions. It also takes mysql+driver://, and
// go-sql-driver's own DSN after the scheme. A string may name several hosts, such as the nodes of a Galera cluster.
package mysql

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/mysession"
	"github.com/repokit/repokit/adapters/internal/myurl"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

func init() {
	adapters.Register("mysql", open)
	adapters.Register("mariadb", open)
	adapters.Register(connstring.AllForms(connstring.MySQL), open)
}

func open(ctx context.Context, text string) (adapters.Adapter, error) {
	settings, err := myurl.Parse(text)
	if err != nil {
		return nil, err
	}
	db := mysession.Database(settings.Pool, func(ctx context.Context) (*mysession.Session, error) {
		s, err := openSession(ctx, settings.Hosts[0], mysession.Options{Statements: settings.Statements})
		return s, settings.Secrets.Hide(err)
	})
	db.LockTimeout = settings.LockTimeout
	return sqlstore.Open(ctx, db)
}
