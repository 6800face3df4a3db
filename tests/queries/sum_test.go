package queries_test

import (
	"database/sql"
	"fmt"
	"testing"
	"time"

	"github.com/cockroachdb/apd/v3"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// sumOf makes a table of some SQL values, and adds them up as fields of type V.
func sumOf[N, V any](t *testing.T, store *repokit.Store, columnType, values string) (N, error) {
	t.Helper()
	table := fmt.Sprint("t", time.Now().UnixNano())
	fill(t, store, table, columnType, values)
	return repokit.Sum[N](t.Context(), collection[row[V], string](t, store, table), "value", query.All())
}

func TestSumIsExactOnAnyColumnThatHoldsItsField(t *testing.T) {
	eachCollated(t, func(t *testing.T, store *repokit.Store) {
		columnTypes := []string{"text", "numeric(10, 2)", "varchar(20)"}
		if store.Capabilities().Adapter == "sqlite" {
			columnTypes = append(columnTypes, "REAL", "")
		}
		for _, columnType := range columnTypes {
			sum, err := sumOf[decimal.Decimal, decimal.Decimal](t, store, columnType, "'0.10', '.2', '1e3', '-0.01'")
			require.NoError(t, err, columnType)
			require.Equal(t, "1000.29", sum.String(), columnType)
		}
		for _, columnType := range []string{"bigint", "numeric", "double precision"} {
			sum, err := sumOf[int64, int64](t, store, columnType, "9007199254740992, 1, -7, 1")
			require.NoError(t, err, columnType)
			require.Equal(t, int64(9007199254740987), sum, columnType)
		}
		if store.Capabilities().Adapter == "postgres" {
			sum, err := sumOf[time.Duration, time.Duration](t, store, "interval", "'1 hour', '90 seconds'")
			require.NoError(t, err)
			require.Equal(t, time.Hour+90*time.Second, sum)
		}
	})
}

func TestSumOfWhatAFieldCannotHoldIsErrSchema(t *testing.T) {
	eachCollated(t, func(t *testing.T, store *repokit.Store) {
		require.ErrorIs(t, errorOf(sumOf[int, int](t, store, "numeric", "1, 0.5, 0.5")), contracts.ErrSchema)
		require.ErrorIs(t, errorOf(sumOf[float64, decimal.Decimal](t, store, "text", "'1', 'n/a'")), contracts.ErrSchema)
	})
}

// cents keeps two places, and rounds away any others.
type cents struct{ decimal.Decimal }

func (c *cents) Scan(stored any) error {
	err := c.Decimal.Scan(stored)
	c.Decimal = c.Round(2)
	return err
}

func TestSumTakesAnyTypeOfNumber(t *testing.T) {
	type points uint16
	prices := collection[row[decimal.Decimal], string](t, open(t, storetest.JSON(t)), "price")
	counts := collection[row[points], string](t, open(t, storetest.JSON(t)), "count")
	require.NoError(t, prices.Add(t.Context(), &row[decimal.Decimal]{"a", new(decimal.New(1255, -3))}))
	require.NoError(t, counts.Add(t.Context(), &row[points]{"a", new(points(7))}))

	require.Equal(t, points(7), sum[points](t, counts))
	require.Equal(t, sql.NullInt32{Int32: 7, Valid: true}, sum[sql.NullInt32](t, counts))
	require.Equal(t, "7", sum[cents](t, counts).String())
	require.Equal(t, "1.255", sum[*apd.Decimal](t, prices).String())
	require.Equal(t, "1.255", sum[decimal.NullDecimal](t, prices).Decimal.String())
	require.Equal(t, "1255", sum[pgtype.Numeric](t, prices).Int.String())
	require.ErrorIs(t, errorOf(repokit.Sum[cents](t.Context(), prices, "value", query.All())), contracts.ErrInvalid)
	require.ErrorIs(t, errorOf(repokit.Sum[int, row[int], string](t.Context(), nil, "value", query.All())), contracts.ErrInvalid)
}

func sum[N, V any](t *testing.T, r *repokit.Repository[row[V], string]) N {
	t.Helper()
	total, err := repokit.Sum[N](t.Context(), r, "value", query.All())
	require.NoError(t, err)
	return total
}
