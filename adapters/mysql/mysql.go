// Package mysql registers the adapter for mysql:// and mariadb:// URLs.
// Import it for that effect:
//
//	import _ "github.com/repokit/repokit/adapters/mysql"
//
// It works with MySQL 8 and MariaDB 10.6, and their later versions. It also takes mysql+driver://, and
// go-sql-driver's own DSN, bare or after the scheme. A string may name several hosts, such as the nodes of a Galera cluster.
package mysql

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/connstring"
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
	servers := newServers(settings)
	db := database(settings.Pool, servers.admit, servers.connect)
	db.Cleanup, db.LockTimeout = servers.close, settings.LockTimeout
	return sqlstore.Open(ctx, db)
}
