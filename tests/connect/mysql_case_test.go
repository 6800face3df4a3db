//go:build unix && soak

package connect

import (
	"context"
	"errors"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
)

func TestEverySpellingMeansOneTableOnAServerThatFoldsNames(t *testing.T) {
	type orderLine struct {
		ID   int64
		Code string `repo:"unique"`
	}
	for _, variable := range []string{"REPOKIT_MARIADB_BIN", "REPOKIT_MYSQL84_BIN"} {
		t.Run(variable, func(t *testing.T) {
			require.NotEmpty(t, os.Getenv(variable))
			server := cluster.StartMySQLFrom(t, os.Getenv(variable), "--lower-case-table-names=1").URL()
			open := func(collection string) (*repokit.Store, *repokit.Repository[orderLine, int64]) {
				store, err := repokit.Open(t.Context(), server, repokit.WithLockTimeout(100*time.Millisecond))
				require.NoError(t, err)
				t.Cleanup(func() { require.NoError(t, store.Close()) })
				lines, err := repokit.For[orderLine, int64](t.Context(), store, repokit.WithCollection(collection))
				require.NoError(t, err)
				return store, lines
			}
			store, lines := open("Shop.OrderLine")
			storetest.ExecMySQL(t, server, "CREATE TRIGGER Shop.Coded BEFORE INSERT ON Shop.OrderLine FOR EACH ROW SET NEW.code = UPPER(NEW.code)")
			require.NoError(t, lines.Add(t.Context(), &orderLine{ID: 1, Code: "A"}))

			for i, spelling := range []string{"shop.orderline", "SHOP.ORDERLINE"} {
				otherStore, others := open(spelling)
				duplicate, _ := errors.AsType[*contracts.DuplicateError](others.Add(t.Context(), &orderLine{Code: "a"}))
				assert.Equal(t, &contracts.DuplicateError{Collection: spelling, Index: "code", Columns: []string{"code"}}, duplicate)
				added := &orderLine{Code: string(rune('b' + i))}
				require.NoError(t, others.Add(t.Context(), added))
				assert.Equal(t, string(rune('B'+i)), added.Code)

				require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
					_, err := lines.Get(ctx, 99)
					require.ErrorIs(t, err, contracts.ErrNotFound)
					assert.ErrorIs(t, otherStore.Transact(t.Context(), func(ctx context.Context) error {
						_, err := others.Get(ctx, 99)
						return err
					}), contracts.ErrLockTimeout, "both lock the same missing key")
					return nil
				}))
			}
		})
	}
}
