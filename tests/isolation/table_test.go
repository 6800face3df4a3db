package isolation

import (
	"context"
	"database/sql"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/strategy"
)

// mode runs work that reads one collection and may write one.
type mode func(ctx context.Context, store *repokit.Store, reads, writes string, work func(context.Context) error) error

const (
	plain    = "Plain `Transact`"
	readOnly = "Read-only flow"
)

// modes has the table's columns.
var modes = map[string]mode{
	"No transaction": func(ctx context.Context, _ *repokit.Store, _, _ string, work func(context.Context) error) error {
		return work(ctx)
	},
	"Optimistic flow": flow(func(read, write strategy.Step) strategy.Flow { return strategy.Flow{read, write} }),
	readOnly:          flow(func(read, _ strategy.Step) strategy.Flow { return strategy.Flow{read} }),
	plain:             isolated(sql.LevelDefault),
	"Payment flow":    flow(func(read, write strategy.Step) strategy.Flow { return strategy.Flow{read, write, strategy.Payment()} }),
	"With a named lock": func(ctx context.Context, store *repokit.Store, reads, _ string, work func(context.Context) error) error {
		return store.Transact(ctx, func(ctx context.Context) error {
			if err := store.Lock(ctx, reads); err != nil {
				return err
			}
			return work(ctx)
		})
	},
	"RepeatableRead": isolated(sql.LevelRepeatableRead),
	"Serializable":   isolated(sql.LevelSerializable),
}

func flow(steps func(read, write strategy.Step) strategy.Flow) mode {
	return func(ctx context.Context, store *repokit.Store, reads, writes string, work func(context.Context) error) error {
		return store.TransactWith(ctx, contracts.TxOptions{Flow: steps(strategy.Read(reads), strategy.Write(writes, 1))}, work)
	}
}

func isolated(level sql.IsolationLevel) mode {
	return func(ctx context.Context, store *repokit.Store, _, _ string, work func(context.Context) error) error {
		return store.TransactWith(ctx, contracts.TxOptions{Isolation: level}, work)
	}
}

// readTable returns the cells of the manual's table, by anomaly and mode.
func readTable(t *testing.T) map[string]map[string]string {
	page, err := os.ReadFile("../../docs/isolation.md")
	require.NoError(t, err)
	_, text, found := strings.Cut(string(page), "\n| Anomaly ")
	require.True(t, found, "the page has no table of anomalies")
	text, _, _ = strings.Cut(text, "\n\n")
	rows := strings.Split(text, "\n")
	cells := func(row string) []string { return strings.Split(strings.Trim(row, "| "), " | ") }

	columns := cells(rows[0])
	require.ElementsMatch(t, slices.Collect(maps.Keys(modes)), columns)
	table := map[string]map[string]string{}
	for _, row := range rows[2:] {
		anomaly := strings.Split(row, "**")[1]
		require.Len(t, cells(row), 1+len(columns), anomaly)
		table[anomaly] = map[string]string{}
		for i, column := range columns {
			table[anomaly][column] = cells(row)[1+i]
		}
	}
	require.ElementsMatch(t, slices.Collect(maps.Keys(anomalies)), slices.Collect(maps.Keys(table)))
	return table
}

func TestEachModePreventsExactlyTheAnomaliesThatTheManualSays(t *testing.T) {
	table := readTable(t)
	storetest.EachSQL(t, func(t *testing.T, url string) {
		t.Parallel()
		s := openStage(t, url)
		meanings := map[string]outcome{"prevented": prevented, "possible": happened, "possible†": happened, "–": cannotWrite}
		if s.first.store.Capabilities().Adapter == "sqlite" {
			meanings["possible†"] = prevented
		}
		for anomaly, row := range table {
			for column, cell := range row {
				t.Run(anomaly+"/"+column, func(t *testing.T) {
					require.Contains(t, meanings, cell)
					require.Equal(t, meanings[cell], s.try(t, anomalies[anomaly], column))
				})
			}
		}
	})
}
