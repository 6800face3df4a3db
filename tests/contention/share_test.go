package contention_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var payment = contracts.TxOptions{Flow: strategy.Flow{strategy.Write("line", 1), strategy.Payment()}}

// Each payment stays open until the next one has read the row, or for as long as that one holds back.
func TestAWriterGetsARowThatPaymentsKeepSharing(t *testing.T) {
	for name, read := range map[string]func(*race) step{
		"by key":    func(r *race) step { return r.get(1) },
		"by filter": func(r *race) step { return r.count(query.Ge("partner", 0)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRace(t, 1)
			var payments sync.WaitGroup
			defer payments.Wait()
			pay := func() (hasRead <-chan struct{}, end func()) {
				done, goOn := make(chan struct{}), make(chan struct{})
				payments.Go(func() {
					assert.NoError(t, r.store.TransactWith(t.Context(), payment, func(ctx context.Context) error {
						err := read(r)(ctx)
						close(done)
						<-goOn
						return err
					}))
				})
				return done, func() { close(goOn) }
			}
			hasRead, end := pay()
			<-hasRead
			defer func() { end() }()
			r.start(func() error { return errorOf(r.items.Mutate(t.Context(), 1, pairWith(9))) })
			for start := time.Now(); len(r.calls[0]) == 0; {
				require.Less(t, time.Since(start), 30*time.Second, "the writer never had its turn")
				hasRead, next := pay()
				select {
				case <-hasRead:
				case <-time.After(time.Second):
				}
				end()
				end = next
			}
			require.NoError(t, r.finish())
		})
	}
}

func TestPaymentsWhoseTriggerWritesWhatTheyReadStopSharingIt(t *testing.T) {
	r := newRace(t, 1)
	r.lines()
	r.exec(`CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN UPDATE item SET partner = partner + 1; RETURN NEW; END';
		CREATE TRIGGER tally AFTER INSERT ON line FOR EACH ROW EXECUTE FUNCTION tally()`)
	store, items := open(t, r.url, repokit.WithLockTimeout(time.Minute))
	lines, err := repokit.For[line, int64](t.Context(), store)
	require.NoError(t, err)
	pay := func(afterRead func()) func() error {
		return func() error {
			return store.TransactWith(t.Context(), payment, func(ctx context.Context) error {
				if _, err := items.Get(ctx, 1); err != nil {
					return err
				}
				afterRead()
				return lines.Add(ctx, &line{Item: 1})
			})
		}
	}
	for round := range 2 {
		goOn := make(chan struct{})
		for range 2 {
			r.start(pay(func() { r.pauseUntil(goOn) }))
		}
		require.EqualValues(t, 2-round, r.paused.Load(), "payments that have read the row")
		close(goOn)
		require.NoError(t, r.finish())
		r.calls = nil
	}
	require.EqualValues(t, 1, store.Stats().Deadlocks)
}

func TestAPaymentKeepsAnyNumberOfRowsThatItNamesFromComingToMatch(t *testing.T) {
	r := newRace(t, 1, 70)
	ids := make([]any, 70)
	for i := range ids {
		ids[i] = i + 1
	}
	require.NoError(t, r.store.TransactWith(t.Context(), payment, func(ctx context.Context) error {
		require.NoError(t, r.count(query.And(query.In("id", ids...), query.Eq("partner", 9)))(ctx))
		require.ErrorIs(t, r.store.TransactWith(t.Context(), impatient, r.get(70)), contracts.ErrLockTimeout)
		return nil
	}))
}
