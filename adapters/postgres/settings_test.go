package postgres_test

import (
	"context"
	"testing"
	"time"

	"github.com/lib/pq"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

const (
	oddOptions = "&array_nulls=off&bytea_output=escape&extra_float_digits=-3&standard_conforming_strings=off" +
		"&TimeZone=5.75&IntervalStyle=sql_standard&transform_null_equals=on&quote_all_identifiers=on"
	// oddSettings also holds those that a driver chooses when it connects.
	oddSettings = "SET DateStyle = 'SQL, DMY'; SET client_encoding = 'LATIN2'"

	sampleTable = `CREATE TABLE sample (id serial PRIMARY KEY, note text, count int8, share float8, data bytea, parts bytea[],
		at timestamptz, local timestamp, day date, tags text[])`
)

type sample struct {
	ID        int
	Note      *string
	Count     *int
	Share     float64
	Data      []byte
	Parts     pq.ByteaArray
	At, Local time.Time
	Day       string
	Tags      pq.StringArray
}

func newSamples() (samples []*sample) {
	at := time.Date(1900, time.March, 4, 5, 6, 7, 8000, time.UTC)
	for _, note := range []*string{nil, new("NULL"), new(`Ś\'`), nil} {
		samples = append(samples, &sample{
			Note: note, Share: 1.0 / 3, Data: []byte("\\\x00\xff"), Parts: pq.ByteaArray{{0, '\\'}},
			At: at, Local: at, Day: "2024-03-04", Tags: pq.StringArray{"NULL", `\`},
		})
	}
	return samples
}

func TestNoSessionSettingChangesAValue(t *testing.T) {
	for name, open := range map[string]func(t *testing.T, url string) *repokit.Store{
		"url":    func(t *testing.T, url string) *repokit.Store { return sqltest.Open(t, url) },
		"lib/pq": func(t *testing.T, url string) *repokit.Store { return storeOverPool(t, "postgres", url, oddSettings) },
		"pgx":    func(t *testing.T, url string) *repokit.Store { return storeOverPool(t, "pgx", url, oddSettings) },
	} {
		t.Run(name, func(t *testing.T) {
			url, ctx := storetest.Postgres(t), t.Context()
			storetest.Exec(t, url, sampleTable)
			odd, plain := sqltest.For[sample, int](t, open(t, url+oddOptions)), sqltest.For[sample, int](t, sqltest.Open(t, url))
			written := newSamples()
			_, err := odd.Batch().Add(written...).Save(ctx, sqltest.Atomic)
			require.NoError(t, err)
			_, err = odd.Batch().Update(written...).Upsert(written...).Save(ctx, sqltest.Atomic)
			require.NoError(t, err)
			w := written[0]
			same := query.And(query.Eq("share", w.Share), query.Eq("data", w.Data), query.Eq("parts", w.Parts), query.Eq("at", w.At),
				query.Eq("local", w.Local), query.Eq("day", w.Day), query.Eq("tags", w.Tags))
			for _, samples := range []*repokit.Repository[sample, int]{odd, plain} {
				found, err := samples.Find(ctx, query.Query{Where: same})
				require.NoError(t, err)
				assert.Equal(t, written, found)
			}
		})
	}
}

func TestASettingThatRawSQLMakesInATransactionChangesNoValue(t *testing.T) {
	url := storetest.Postgres(t)
	storetest.Exec(t, url, sampleTable)
	for _, store := range []*repokit.Store{sqltest.Open(t, url), storeOverPool(t, "pgx", url, "SELECT")} {
		samples, written := sqltest.For[sample, int](t, store), newSamples()
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			require.NoError(t, sqltest.Try(ctx, store,
				"SET LOCAL array_nulls = off; SET LOCAL extra_float_digits = -3; SET LOCAL bytea_output = escape; SET LOCAL client_encoding = 'LATIN2'"))
			_, err := samples.Batch().Add(written...).Save(ctx, sqltest.Atomic)
			require.NoError(t, err)
			found, err := samples.Find(ctx, query.Query{Where: query.Ge("id", written[0].ID)})
			assert.Equal(t, written, found)
			return err
		}))
	}
}
