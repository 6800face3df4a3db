package model

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// patience is longer than any wait that ends by itself, also on a busy machine.
const patience = time.Minute

// subject is the collection under test. All the runs of a property share one,
// which is much quicker than creating a table for each.
type subject[T any, K comparable] struct {
	*repokit.Repository[T, K]
	store     *repokit.Store
	owner     *testing.T
	url, name string
}

func isPostgres(url string) bool { return strings.HasPrefix(url, "postgres") }

func isMySQL(url string) bool { return strings.HasPrefix(url, "mysql") }

// newSubject opens a store of its own, so two subjects of one URL are like two processes.
func newSubject[T any, K comparable](t *testing.T, url string) *subject[T, K] {
	t.Helper()
	// Nothing crashes here, so no write need wait for the disk.
	if isPostgres(url) {
		url += "&synchronous_commit=off"
	} else if !isMySQL(url) {
		url += "?sync=off"
	}
	s := &subject[T, K]{owner: t, url: url, name: "subject"}
	s.open(t)
	t.Cleanup(func() { require.NoError(t, s.store.Close()) })
	return s
}

func (s *subject[T, K]) open(t require.TestingT) {
	var err error
	s.store, err = repokit.Open(s.owner.Context(), s.url, repokit.WithLockTimeout(patience))
	require.NoError(t, err)
	s.Repository = s.beside(t, s.name).Repository
}

// beside returns another collection of the same store.
func (s *subject[T, K]) beside(t require.TestingT, name string) *subject[T, K] {
	repository, err := repokit.For[T, K](s.owner.Context(), s.store, repokit.WithCollection(name))
	require.NoError(t, err)
	return &subject[T, K]{Repository: repository, store: s.store, owner: s.owner, url: s.url, name: name}
}

func (s *subject[T, K]) reopen(t require.TestingT) {
	require.NoError(t, s.store.Close())
	s.open(t)
}

// execute runs raw SQL.
func (s *subject[T, K]) execute(t require.TestingT, statements ...string) {
	ctx := s.owner.Context()
	for _, statement := range statements {
		require.NoError(t, s.store.SQL(ctx, func(db contracts.DBTX) error {
			_, err := db.ExecContext(ctx, statement)
			return err
		}), statement)
	}
}

func (s *subject[T, K]) all(t require.TestingT) []*T {
	found, err := s.Find(s.owner.Context(), query.Query{})
	require.NoError(t, err)
	return found
}

// reset leaves the collection with these entities and no others.
func (s *subject[T, K]) reset(t require.TestingT, entities ...*T) {
	_, err := s.Batch().Delete(s.all(t)...).Add(entities...).Save(s.owner.Context(), bestEffort)
	require.NoError(t, err)
}

// within runs the work in a transaction, or else as it is.
func (s *subject[T, K]) within(ctx context.Context, transaction bool, work func(context.Context) error) error {
	if transaction {
		return s.store.Transact(ctx, work)
	}
	return work(ctx)
}
