//go:build unix

package faults

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/internal/storetest"
)

func requireSoundTransfers(t *testing.T, url string, processes, each int) {
	t.Helper()
	openBank(t, url).reset(t)
	all := tellers(startTogether[slip](t, processes, "teller", url, each))
	for _, w := range all {
		w.wait()
	}
	outcomes := all.audit(t, url)
	require.Positive(t, outcomes[stored])
	require.Zero(t, outcomes[unknown])
	achieved(t, "%d processes; transfers: %s", processes, describe(outcomes))
}

func TestTransfersOfSeveralProcessesKeepTheTotal(t *testing.T) {
	t.Parallel()
	const processes = 4
	each := count(25, 2500)
	storetest.EachSQL(t, func(t *testing.T, url string) { requireSoundTransfers(t, url, processes, each) })

	t.Run("json", func(t *testing.T) {
		url := storetest.JSON(t)
		books := repository[Book](t, open(t, url))
		require.NoError(t, books.Add(t.Context(), &Book{ID: "book"}))

		want, outcomes := Book{ID: "book", Version: 1}, map[outcome]int{}
		for _, w := range startTogether[posting](t, processes, "bookkeeper", url, each) {
			for _, p := range w.wait() {
				if outcomes[p.Outcome]++; p.Outcome == stored {
					p.apply(&want)
					want.Version++
				}
			}
		}
		got, err := books.Get(t.Context(), "book")
		require.NoError(t, err)
		require.Equal(t, want, *got)
		require.Positive(t, outcomes[stored])
		achieved(t, "%d processes; transfers: %s", processes, describe(outcomes))
	})
}

// Book keeps all balances in one entity, which is how to move money without atomic batches.
type Book struct {
	ID       string
	Balances [4]int64
	Version  int64 `concurrency:"token"`
}

type posting struct {
	Payer, Payee int
	Amount       int64
	Outcome      outcome
}

func (p posting) apply(book *Book) {
	book.Balances[p.Payer] -= p.Amount
	book.Balances[p.Payee] += p.Amount
}

// keepBook makes random transfers within the book, and checks the total that each one finds.
func keepBook(ctx context.Context, j *job) error {
	return withRepository(ctx, j.URL, func(books *repokit.Repository[Book, string]) error {
		for range j.steps {
			pair := j.random.Perm(len(Book{}.Balances))
			p := posting{Payer: pair[0], Payee: pair[1], Amount: 1 + j.random.Int64N(100)}
			_, err := books.Mutate(ctx, "book", func(book *Book) error {
				if b := book.Balances; b[0]+b[1]+b[2]+b[3] != 0 {
					return fmt.Errorf("the total is off: %v", b)
				}
				p.apply(book)
				return nil
			})
			if p.Outcome, err = outcomeOf(err); err != nil {
				return err
			}
			j.report(p)
		}
		return nil
	})
}
