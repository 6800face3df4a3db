//go:build unix

package faults

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
)

func TestACommitThatStopsWaitingForItsStandbyIsInDoubt(t *testing.T) {
	t.Parallel()
	// No standby ever comes, so each commit that asks for one waits until it is cancelled.
	server := cluster.Start(t, "fsync=off", "synchronous_standby_names=absent", "synchronous_commit=local")
	direct := openBank(t, server.URL())
	ends := map[string]func(context.CancelFunc){
		"its context": func(cancel context.CancelFunc) { cancel() },
		"an operator": func(context.CancelFunc) {
			storetest.Exec(t, server.URL(), "SELECT pg_cancel_backend(pid)"+awaitingStandby)
		},
	}
	eachOpener(t, func(t *testing.T, open opener) {
		b := bankOn(t, open, server.URL()+"&synchronous_commit=on&client_min_messages=error")
		calls := map[string]call{"transaction that turns warnings off": func(ctx context.Context) error {
			return b.store.Transact(ctx, b.exec("UPDATE account SET balance = length(set_config('client_min_messages', 'error', true))"))
		}}
		const update = "UPDATE account SET balance = 7"
		for name, statements := range map[string][]string{
			"raw script":                       {update + "; " + update},
			"raw statement that is no DML":     {"COMMENT ON TABLE account IS 'audited'"},
			"raw transaction":                  {"BEGIN", "SET LOCAL client_min_messages = error", update, "COMMIT"},
			"raw transaction in one script":    {"BEGIN; " + update + "; COMMIT"},
			"raw statement after its rollback": {"BEGIN; ROLLBACK; " + update + " -- the last"},
		} {
			calls[name] = func(ctx context.Context) error {
				return b.store.SQL(ctx, func(db contracts.DBTX) (err error) {
					for i := 0; i < len(statements) && err == nil; i++ {
						_, err = db.ExecContext(ctx, statements[i])
					}
					return err
				})
			}
		}
		for by, end := range ends {
			for name, write := range updatesOfAnn {
				calls[name] = write(b)
			}
			for name, write := range calls {
				direct.reset(t)
				ctx, cancel := context.WithCancel(t.Context())
				done := make(chan error, 1)
				go func() { done <- write(ctx) }()
				server.Await("EXISTS (SELECT" + awaitingStandby + ")")
				end(cancel)
				assert.ErrorIs(t, <-done, contracts.ErrOutcomeUnknown, "%s, ended by %s", name, by)
				cancel()
				server.Await("NOT EXISTS (SELECT" + awaitingStandby + ")")
			}
		}
	})
}
