package sqlstore_test

import (
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type host struct {
	ID int
	IP net.IP
}

func TestAnIPFieldHoldsTheAddressThatItsColumnSpells(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, ctx := sqltest.Open(t, url), t.Context()
		columnTypes := []string{"text", "char(45)", "inet", "cidr"}
		if isMySQL(url) {
			columnTypes = columnTypes[:2]
		}
		for _, columnType := range columnTypes {
			table := "of_" + columnType[:4]
			sqltest.Exec(t, store, "CREATE TABLE "+table+" (id int PRIMARY KEY, ip "+columnType+")")
			sqltest.Exec(t, store, "INSERT INTO "+table+" VALUES (1, '::11'), (2, '9.0.0.1'), (3, '::ffff:10.0.0.1'), (7, '2001:DB8::1:2:34')")
			hosts := sqltest.For[host, int](t, store, repokit.WithCollection(table))
			want := []*host{{10, nil}}
			for i, address := range strings.Fields("::11 9.0.0.1 10.0.0.1 10.0.0.2 65.66.67.68 2001:db8::9 2001:db8::1:2:34") {
				want = append(want, &host{i + 1, net.ParseIP(address)})
			}
			_, err := hosts.Batch().Add(want[0], want[4], &host{5, want[5].IP.To4()}).Save(ctx, sqltest.Atomic)
			require.NoError(t, err, columnType)
			require.NoError(t, hosts.Upsert(ctx, want[6]), columnType)
			assert.Equal(t, 1, sqltest.Scalar[int](t, store, "SELECT count(*) FROM "+table+" WHERE ip = '10.0.0.2'"), columnType)
			require.ErrorIs(t, hosts.Add(ctx, &host{20, net.IP{1, 2, 3}}), contracts.ErrInvalid, columnType)

			q := query.Query{OrderBy: []query.Order{query.Asc("ip")}, Limit: 1}
			for _, next := range want {
				page, err := hosts.Page(ctx, q)
				require.NoError(t, err, columnType)
				require.Equal(t, []*host{next}, page.Items, columnType)
				q.After = page.Next
				for _, filter := range []query.Filter{query.Eq("ip", next.IP), query.In("ip", next.IP, net.IPv4bcast)} {
					found, err := hosts.Find(ctx, query.Query{Where: filter})
					require.NoError(t, err, columnType)
					assert.Equal(t, []*host{next}, found, columnType)
				}
			}
			sqltest.Exec(t, store, "INSERT INTO "+table+" VALUES (30, '192.168.100.0/24')")
			_, err = hosts.Get(ctx, 30)
			assert.ErrorIs(t, err, contracts.ErrSchema, columnType)
		}
	})
}
