//go:build unix

package faults

import (
	"context"
	"crypto/rand"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

// assertRefusedAlone has a transfer with that name refused on each path, at no cost to the writes around it.
func (b bank) assertRefusedAlone(t *testing.T, name string, kind error) {
	t.Helper()
	ctx, before := t.Context(), len(b.contents(t).Transfers)
	good := func() *Transfer { return &Transfer{Name: rand.Text()} }
	assert.ErrorIs(t, b.transfers.Add(ctx, &Transfer{Name: name}), kind)
	assert.ErrorIs(t, b.exec("INSERT INTO transfer (name, payer, payee, amount) VALUES ($1, '', '', 0)", name)(ctx), kind)

	_, err := b.transfers.Batch().Add(good(), &Transfer{Name: name}).Save(ctx, contracts.BatchOptions{RequireAtomic: true})
	assert.ErrorIs(t, err, kind)
	_, err = b.transfers.Batch().Add(good(), &Transfer{Name: name}, good()).Save(ctx, contracts.BatchOptions{})
	assert.ErrorIs(t, err, kind)
	assert.NoError(t, b.store.Transact(ctx, func(ctx context.Context) error {
		assert.ErrorIs(t, b.store.Transact(ctx, with(b.transfers.Add, &Transfer{Name: name})), kind)
		return b.transfers.Add(ctx, good())
	}))
	assert.Len(t, b.contents(t).Transfers, before+3)
}

func TestALongErrorKeepsItsKind(t *testing.T) {
	t.Parallel()
	eachOpener(t, func(t *testing.T, open opener) {
		url := storetest.Postgres(t)
		openBank(t, url)
		storetest.Exec(t, url, `CREATE UNIQUE INDEX ON transfer (name);
			CREATE FUNCTION judge() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN
				RAISE '%', NEW.name USING DETAIL = NEW.name, HINT = NEW.name; END$$;
			CREATE TRIGGER judge AFTER INSERT ON transfer FOR EACH ROW WHEN (NEW.name LIKE 'é%') EXECUTE FUNCTION judge()`)
		b, long := bankOn(t, open, url), strings.Repeat("x", 32<<10)
		require.NoError(t, b.transfers.Add(t.Context(), &Transfer{Name: long}))
		b.assertRefusedAlone(t, long, contracts.ErrDuplicate)
		b.assertRefusedAlone(t, strings.Repeat("é", 32<<10), contracts.ErrConstraint)
	})
}

func TestATriggerRefusesOneItemWhateverStateItRaises(t *testing.T) {
	t.Parallel()
	eachOpener(t, func(t *testing.T, open opener) {
		url := storetest.Postgres(t)
		openBank(t, url)
		storetest.Exec(t, url, `CREATE FUNCTION judge() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE USING ERRCODE = NEW.name; END';
			CREATE TRIGGER judge BEFORE INSERT ON transfer FOR EACH ROW WHEN (length(NEW.name) = 5) EXECUTE FUNCTION judge()`)
		b := bankOn(t, open, url)
		for _, state := range []string{"45000", "U0001", "38000", "55000", "42501", "0A000", "XX000"} {
			t.Run(state, func(t *testing.T) { b.assertRefusedAlone(t, state, contracts.ErrConstraint) })
		}
		// No session ends, and no commit is in doubt, because a function says so.
		err := b.transfers.Add(t.Context(), &Transfer{Name: "08006"})
		assert.ErrorIs(t, err, contracts.ErrUnavailable)
		assert.NotErrorIs(t, err, contracts.ErrOutcomeUnknown)
		assert.ErrorIs(t, b.transfers.Add(t.Context(), &Transfer{Name: "40001"}), contracts.ErrConflict)
	})
}

func TestArgumentsThatADriverRefusesAreInvalidAndCostNoConnection(t *testing.T) {
	t.Parallel()
	check := func(t *testing.T, b bank) {
		const update = "UPDATE account SET balance = $1 WHERE id = $2"
		for _, wrong := range []call{b.exec(update), b.exec(update, 1), b.exec(update, 1, "ann", "bob")} {
			assert.ErrorIs(t, wrong(t.Context()), contracts.ErrInvalid)
			assert.NoError(t, b.store.Transact(t.Context(), func(ctx context.Context) error {
				assert.ErrorIs(t, b.store.Transact(ctx, wrong), contracts.ErrInvalid)
				return b.transfers.Add(ctx, annPaysBob())
			}))
		}
	}
	eachOpener(t, func(t *testing.T, open opener) { check(t, bankOn(t, open, storetest.Postgres(t))) })
	t.Run("with binary parameters", func(t *testing.T) { check(t, bankOn(t, byPQ, storetest.Postgres(t)+"&binary_parameters=yes")) })
	t.Run("in exec mode", func(t *testing.T) { check(t, bankOn(t, byPGX, storetest.Postgres(t)+"&default_query_exec_mode=exec")) })
	t.Run("that pgx cannot encode", func(t *testing.T) {
		b := bankOn(t, byPGX, storetest.Postgres(t))
		assert.ErrorIs(t, b.exec("UPDATE account SET balance = $1", struct{}{})(t.Context()), contracts.ErrInvalid)
	})
}
