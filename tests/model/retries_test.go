package model

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// A transaction debits some accounts by 1 each, and loses a race in its first attempts.
// It stores each debit once or fails and stores none, and runs no transition more often than that allows.
// It may also add a chain of links from outside, each of which refers to the generated key of the last.
func TestARetriedTransactionAppliesEachChangeOnce(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		accounts := newSubject[account, int](t, url)
		races := newRaces(t, accounts)
		links, err := repokit.For[link, int](t.Context(), accounts.store)
		require.NoError(t, err)
		checkMany(t, 4, func(t *rapid.T) {
			r := drawRetryProgram(t, accounts, links, races)
			ctx, hooks := accounts.owner.Context(), 0
			err := accounts.store.TransactWith(ctx, contracts.TxOptions{Attempts: r.attempts}, func(ctx context.Context) error {
				repokit.AfterCommit(ctx, func() { hooks++ })
				return r.attempt(ctx)
			})
			t.Logf("after %d attempts: %v", r.runs, err)

			stored := 0
			if err == nil {
				stored = 1
			} else {
				require.True(t, errors.Is(err, contracts.ErrConflict) || errors.Is(err, contracts.ErrDeadlock), "the error is the race's")
			}
			require.Equal(t, stored, hooks, "the runs of the hook")
			for _, a := range accounts.all(t) {
				require.Equal(t, -stored, a.Balance, "the balance of account %d", a.ID)
			}
			for i := 1; err == nil && i < len(r.chain); i++ {
				found, err := links.Get(ctx, r.chain[i].ID)
				require.NoError(t, err)
				require.Equal(t, link{r.chain[i].ID, r.chain[i-1].ID}, *found)
			}
			r.checkRuns(t, err)
		})
	})
}

const defaultAttempts = 3

// race is a way to lose one. Its error is ErrConflict or ErrDeadlock.
type race struct {
	name string
	lose func(context.Context) error
}

func (r race) GoString() string { return r.name }

func newRaces(t *testing.T, accounts *subject[account, int]) []race {
	contested := accounts.beside(t, "contested")
	contested.reset(t, &account{ID: 1})
	stale := func(ctx context.Context) error { return contested.Update(ctx, &account{ID: 1, Version: 99}) }
	races := []race{
		{"a stale token", stale},
		{"a stale token, and then a duplicate that dooms the transaction", func(ctx context.Context) error {
			return errors.Join(stale(ctx), contested.Add(ctx, &account{ID: 1}))
		}},
	}
	if !isPostgres(accounts.url) {
		return races
	}
	// The server's verdict on a real race is an SQLSTATE, and a trigger can give the same one at will.
	contested.execute(t,
		`CREATE FUNCTION lose() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			RAISE EXCEPTION USING ERRCODE = CASE NEW.id WHEN 2 THEN 'serialization_failure' ELSE 'deadlock_detected' END;
		END $$`,
		`CREATE TRIGGER lose AFTER INSERT ON contested FOR EACH ROW EXECUTE FUNCTION lose()`)
	contested = accounts.beside(t, "contested")
	return append(races,
		race{"a serialization failure", func(ctx context.Context) error { return contested.Add(ctx, &account{ID: 2}) }},
		race{"a deadlock", func(ctx context.Context) error { return contested.Add(ctx, &account{ID: 3}) }})
}

type retryProgram struct {
	attempts  int  // as the transaction's options say
	losses    int  // how many attempts lose the race
	carriesOn bool // whether the function takes its other steps after an error, before it returns that
	steps     []func(context.Context) error
	debits    []*debit
	chain     []*link
	runs      int
}

// debit is one step, on an account of its own.
type debit struct {
	runs       int
	limit      int  // how often a transition may run; 0 for other work
	repeatable bool // whether a second run has the same effect as the first
}

type link struct{ ID, PreviousID int }

func drawRetryProgram(t *rapid.T, accounts *subject[account, int], links *repokit.Repository[link, int], races []race) *retryProgram {
	r := &retryProgram{
		attempts: oneOf(t, "attempts", 0, 0, 2, 4), losses: oneOf(t, "losses", 1, 1, 1, 2, 3),
		carriesOn: oneOf(t, "carries on", false, true, true),
	}
	race := oneOf(t, "race", races...)
	r.steps = append(r.steps, func(ctx context.Context) error {
		if r.runs > r.losses {
			return nil
		}
		return race.lose(ctx)
	})
	var outside []*account
	for key := range oneOf(t, "debits", 1, 1, 2, 3) {
		outside = append(outside, &account{ID: key + 1})
		r.steps = append(r.steps, r.drawDebit(t, accounts, outside[key]))
	}
	accounts.reset(t, outside...)
	for range oneOf(t, "links", 0, 2, 3) {
		r.steps = append(r.steps, r.drawLink(t, links))
	}
	place := oneOf(t, "steps before the race", 0, 1, 3, 4, len(r.steps)-1) % len(r.steps)
	r.steps = slices.Insert(slices.Clone(r.steps[1:]), place, r.steps[0])
	for i, step := range r.steps {
		if oneOf(t, "nested", false, false, false, true) {
			r.steps[i] = func(ctx context.Context) error { return accounts.store.Transact(ctx, step) }
		}
	}
	return r
}

// drawLink draws a step that adds the next link of the chain. The first may be made anew in each attempt.
func (r *retryProgram) drawLink(t *rapid.T, links *repokit.Repository[link, int]) func(context.Context) error {
	i := len(r.chain)
	r.chain = append(r.chain, &link{})
	op, route := oneOf(t, "op", contracts.OpAdd, contracts.OpUpsert), oneOf(t, "route", routes...)
	anew := i == 0 && oneOf(t, "made anew", false, true)
	return func(ctx context.Context) error {
		switch {
		case anew:
			r.chain[i] = &link{}
		case i > 0 && r.chain[i-1].ID == 0:
			return nil // the step before has failed
		case i > 0:
			r.chain[i].PreviousID = r.chain[i-1].ID
		}
		return call[link, int]{op: op, entity: r.chain[i]}.by(ctx, route, links)
	}
}

// drawDebit draws a step that debits the account, of which it is given a struct from outside the transaction.
func (r *retryProgram) drawDebit(t *rapid.T, accounts *subject[account, int], outside *account) func(context.Context) error {
	d := &debit{repeatable: true}
	r.debits = append(r.debits, d)
	take := func(a *account) error {
		d.runs++
		a.Balance--
		return nil
	}
	kind := oneOf(t, "debit", "outside", "outside", "set outside", "inside", "mutate", "transition", "transition")
	if kind == "transition" {
		attempts := oneOf(t, "its attempts", 0, 1, 2)
		d.limit = cmp.Or(attempts, r.attempts, 1)
		return drawTransition(t, accounts, outside.ID, attempts, take)
	}
	op, route := oneOf(t, "op", contracts.OpUpdate, contracts.OpUpsert), oneOf(t, "route", routes...)
	d.repeatable = kind != "outside"
	return func(ctx context.Context) (err error) {
		c := call[account, int]{op: op, entity: outside, key: outside.ID, change: take}
		switch kind {
		case "outside":
			err = take(outside)
		case "set outside":
			outside.Balance = -1
		case "inside":
			if c.entity, err = accounts.Get(ctx, outside.ID); err == nil {
				err = take(c.entity)
			}
		case "mutate":
			c.op = contracts.OpMutate
		}
		if err != nil {
			return err
		}
		return c.by(ctx, route, accounts)
	}
}

func drawTransition(t *rapid.T, accounts *subject[account, int], key, attempts int, take func(*account) error) func(context.Context) error {
	opts := contracts.BatchOptions{Transition: true, Attempts: attempts}
	by := oneOf(t, "by", "mutate", "batch", "filter", "flow")
	return func(ctx context.Context) error {
		switch by {
		case "mutate":
			return errorOf(accounts.MutateWith(ctx, key, contracts.MutateOptions{Transition: true, Attempts: attempts}, take))
		case "batch":
			return errorOf(accounts.Batch().Mutate(key, take).Save(ctx, opts))
		case "filter":
			return errorOf(accounts.MutateWhere(ctx, query.Eq("id", key), opts, take))
		}
		flow := strategy.Flow{strategy.Transition(), strategy.Write(accounts.name, 1)}
		return accounts.store.TransactWith(ctx, contracts.TxOptions{Flow: flow, Attempts: attempts}, func(ctx context.Context) error {
			return errorOf(accounts.Mutate(ctx, key, take))
		})
	}
}

// attempt is the transaction's function. It returns its first error.
func (r *retryProgram) attempt(ctx context.Context) (err error) {
	r.runs++
	for _, step := range r.steps {
		if err == nil || r.carriesOn {
			err = cmp.Or(err, step(ctx))
		}
	}
	return err
}

func (r *retryProgram) checkRuns(t *rapid.T, err error) {
	allowed := cmp.Or(r.attempts, defaultAttempts)
	require.LessOrEqual(t, r.runs, min(allowed, r.losses+1), "the attempts")
	mustSucceed := r.losses < allowed
	for _, d := range r.debits {
		if d.limit > 0 {
			require.LessOrEqual(t, d.runs, d.limit, "the runs of a transition")
		}
		mustSucceed = mustSucceed && d.repeatable && (d.limit == 0 || r.losses < d.limit)
	}
	if mustSucceed {
		require.NoError(t, err, "nothing forbids another attempt")
	}
}
