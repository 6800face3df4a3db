package conformance

import (
	"errors"
	"fmt"

	"github.com/repokit/repokit/contracts"
)

var (
	bestEffort   = contracts.BatchOptions{}
	allOrNothing = contracts.BatchOptions{RequireAtomic: true}

	// errRefused stands for an application's own error.
	errRefused = errors.New("refused by the application")
)

// account is the usual entity with a token.
type account struct {
	ID      string
	Balance int64 `repo:"index"`
	Version int64 `concurrency:"token"`
}

// wallet is an account whose every write is a payment.
type wallet struct {
	ID      string
	Balance int64 `concurrency:"payment"`
	Version int64 `concurrency:"token"`
}

// note has no token, so every adapter can store it.
type note struct {
	ID   string
	Text string
}

// ticket has a key that the store can generate.
type ticket struct {
	ID    int64
	Title string
}

// accountsWith opens the accounts, and adds one with a balance of 100 for each key.
func accountsWith(t *trial, keys ...string) collection[account, string] {
	t.Helper()
	accounts := collectionOf[account, string](t, "account")
	batch := accounts.Batch()
	for _, key := range keys {
		batch = batch.Add(&account{ID: key, Balance: 100})
	}
	accounts.save(batch, bestEffort)
	return accounts
}

// untouched is an account as accountsWith stored it.
func untouched(key string) account { return account{ID: key, Balance: 100, Version: 1} }

// notesWith opens the notes, and adds one without text for each key.
func notesWith(t *trial, keys ...string) collection[note, string] {
	t.Helper()
	notes := collectionOf[note, string](t, "note")
	batch := notes.Batch()
	for _, key := range keys {
		batch = batch.Add(&note{ID: key})
	}
	notes.save(batch, bestEffort)
	return notes
}

// numberedKeys returns n keys, in key order.
func numberedKeys(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprintf("k%05d", i)
	}
	return keys
}

func deposit(amount int64) func(*account) error {
	return func(a *account) error {
		a.Balance += amount
		return nil
	}
}

func appendText(text string) func(*note) error {
	return func(n *note) error {
		n.Text += text
		return nil
	}
}

func refuse[T any](*T) error { return errRefused }

// never returns a callback that must not be called.
func never[T any](t *trial) func(T) error {
	return func(T) error {
		t.Errorf("the callback ran")
		return nil
	}
}

// errorOf drops the result of a call.
func errorOf[T any](_ T, err error) error { return err }
