package types_test

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// sorts stores values that are in order, and checks that filters and pages agree.
func sorts[V any](d db, r *repokit.Repository[cell[V], int64], parse func(string) V, texts ...string) {
	d.Helper()
	batch := r.Batch()
	var all []int64
	for i, text := range texts {
		all = append(all, int64(len(texts)-i))
		batch.Add(&cell[V]{all[i], parse(text)})
	}
	_, err := batch.Save(d.Context(), contracts.BatchOptions{})
	require.NoError(d, err)
	inOrder := func(where query.Filter) []int64 {
		return append([]int64{}, ids(d, r, query.Query{Where: where, OrderBy: []query.Order{query.Asc("v")}, Limit: 2})...)
	}
	for i, text := range texts {
		row, err := r.Get(d.Context(), all[i])
		require.NoError(d, err)
		assert.Equal(d, parse(text), row.V)
		assert.Equal(d, all[i:i+1], inOrder(query.Eq("v", text)), text)
		assert.Equal(d, all[:i], inOrder(query.Lt("v", parse(text))), text)
	}
	assert.Equal(d, all[2:], inOrder(query.NotIn("v", parse(texts[0]), parse(texts[1]))))
	var zero V
	assert.Equal(d, all, inOrder(query.Gt("v", zero)))
	_, err = r.Count(d.Context(), query.Eq("v", "no address"))
	assert.ErrorIs(d, err, contracts.ErrInvalid)
}

var (
	addresses = []string{"9.0.0.1", "10.0.0.2", "10.0.0.10", "::1", "::102:304", "::ffff:1.2.3.4", "2001:db8::1"}
	networks  = []string{"9.0.0.0/8", "10.0.0.0/8", "10.0.0.0/16", "10.0.0.1/32", "10.128.0.0/9", "::/0", "::102:304/128"}
)

func TestAddressesCompareAsPackageNetipDoes(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		d := open(t, url)
		sorts(d, repository[cell[netip.Addr], int64](d, "address"), netip.MustParseAddr, append(slices.Clone(addresses), "fe80::1", "fe80::1%eth0")...)
		sorts(d, repository[cell[netip.Prefix], int64](d, "network"), netip.MustParsePrefix, networks...)
	})
	onPostgres(t, func(d db) {
		for _, columnType := range []string{"inet", "cidr", "varchar(15)", "char(20)", "jsonb", "bytea"} {
			byAddress, _ := cells[netip.Addr](d, columnType)
			sorts(d, byAddress, netip.MustParseAddr, addresses...)
			byNetwork, _ := cells[netip.Prefix](d, columnType)
			sorts(d, byNetwork, netip.MustParsePrefix, networks...)
		}
	})
}

func TestAnAddressIsStoredAsItsText(t *testing.T) {
	onPostgres(t, func(d db) {
		for _, columnType := range []string{"inet", "text"} {
			finds[*netip.Addr](d, columnType, "'10.0.0.1'", "'2001:db8::1'", "NULL")
			finds[*netip.Prefix](d, columnType, "'10.0.0.1/8'", "'10.0.0.1/32'", "NULL")
			finds[net.IP](d, columnType, "'10.0.0.1'", "'2001:db8::1'", "NULL")
		}
		refuses(d, "inet", netip.Addr{})
		refuses(d, "inet", netip.MustParseAddr("fe80::1%eth0"))
		refuses(d, "cidr", netip.MustParsePrefix("10.0.0.1/8"))
		refuses(d, "varchar(7)", netip.MustParseAddr("10.0.0.1"))
	})
}

func TestAnAddressInQuotesIsFoundBesideOneWithout(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		d := open(t, url)
		r, _ := cells[netip.Addr](d, "text", `'"10.0.0.10"'`, "'10.0.0.10'", "'10.0.0.9'")
		assert.Equal(t, []int64{1, 2}, ids(d, r, query.Query{Where: query.Eq("v", "10.0.0.10")}))
		assert.Equal(t, []int64{3, 1, 2}, ids(d, r, query.Query{Where: query.In("v", "10.0.0.10", "10.0.0.9"), OrderBy: []query.Order{query.Asc("v")}, Limit: 1}))
	})
}

// The first release has written testdata/release1 from these entities.
func TestWhatTheFirstReleaseStoredReadsAndIsFound(t *testing.T) {
	type host struct {
		ID      int64
		Addr    netip.Addr
		Network *netip.Prefix
		IP      net.IP
		Tags    []string
		Lease   time.Duration
	}
	want := []*host{
		{1, netip.MustParseAddr("10.0.0.9"), new(netip.MustParsePrefix("10.0.0.0/8")), net.ParseIP("10.0.0.9"), []string{"a"}, time.Hour + 1},
		{ID: 2, Addr: netip.MustParseAddr("fe80::1%eth0")},
		{ID: 3},
	}
	check := func(t *testing.T, url string) {
		hosts := repository[host, int64](open(t, url), "host", repokit.WithSchema(repokit.SchemaVerify))
		for range 2 {
			for _, h := range want {
				found, err := hosts.Find(t.Context(), query.Query{Where: query.And(
					query.Eq("addr", h.Addr), query.Eq("network", h.Network), query.Eq("ip", h.IP), query.Eq("lease", h.Lease))})
				require.NoError(t, err)
				require.Equal(t, []*host{h}, found)
				require.NoError(t, hosts.Update(t.Context(), h))
			}
		}
	}
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/release1")))
	t.Run("json", func(t *testing.T) { check(t, "json://"+filepath.Join(dir, "json")) })
	t.Run("sqlite", func(t *testing.T) { check(t, "sqlite://"+filepath.Join(dir, "sqlite.db")) })
	t.Run("postgres", func(t *testing.T) {
		dump, err := os.ReadFile("testdata/release1/postgres.sql")
		require.NoError(t, err)
		url := storetest.Postgres(t)
		storetest.Exec(t, url, string(dump))
		check(t, url)
	})
}

func TestAHardwareAddressIsKeptAsItsBytes(t *testing.T) {
	onPostgres(t, func(d db) {
		for columnType, low := range map[string]net.HardwareAddr{"macaddr": {8, 0, 0x2b, 1, 2, 3}, "macaddr8": {8, 0, 0x2b, 1, 2, 3, 4, 5}} {
			literals := []string{"'ff" + low.String()[2:] + "'", "'" + low.String() + "'", "NULL"}
			finds[net.HardwareAddr](d, columnType, literals...)
			reads(d, columnType+"[]", "'{"+low.String()+"}'", []net.HardwareAddr{low})
			refuses(d, columnType, low[:len(low)-2])
			r, table := cells[net.HardwareAddr](d, columnType, literals...)
			assert.Equal(d, []int64{1}, ids(d, r, query.Query{Where: query.Gt("v", low)}))
			_, err := r.Count(d.Context(), query.Eq("v", low.String()))
			require.ErrorIs(d, err, contracts.ErrInvalid)
			selected, err := repokit.Select[cell[net.HardwareAddr]](d.Context(), d.store, "SELECT * FROM "+table+" WHERE id = 2")
			require.NoError(d, err)
			assert.Equal(d, []cell[net.HardwareAddr]{{2, low}}, selected, columnType)
		}
	})
}
