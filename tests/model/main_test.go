package model

import (
	"flag"
	"log"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/query"
)

// TestMain sets defaults, which rapid's flags and environment variables override.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"seed": "1", "checks": "30", "nofailfile": "true"} {
		if os.Getenv("RAPID_"+strings.ToUpper(name)) != "" {
			continue
		}
		if err := flag.Set("rapid."+name, value); err != nil {
			log.Fatal(err)
		}
	}
	os.Exit(m.Run())
}

// subject is the collection under test. All the runs of a property share one,
// which is much quicker than creating a table for each.
type subject[T any, K comparable] struct {
	*repokit.Repository[T, K]
	store *repokit.Store
	owner *testing.T
	url   string
}

func newSubject[T any, K comparable](t *testing.T, url string) *subject[T, K] {
	t.Helper()
	// Nothing crashes here, so no write need wait for the disk.
	if strings.HasPrefix(url, "postgres") {
		url += "&synchronous_commit=off"
	} else {
		url += "?sync=off"
	}
	s := &subject[T, K]{owner: t, url: url}
	s.open(t)
	t.Cleanup(func() { require.NoError(t, s.store.Close()) })
	return s
}

func (s *subject[T, K]) open(t require.TestingT) {
	var err error
	s.store, err = repokit.Open(s.owner.Context(), s.url)
	require.NoError(t, err)
	s.Repository, err = repokit.For[T, K](s.owner.Context(), s.store, repokit.WithCollection("subject"))
	require.NoError(t, err)
}

func (s *subject[T, K]) reopen(t require.TestingT) {
	require.NoError(t, s.store.Close())
	s.open(t)
}

func (s *subject[T, K]) all(t require.TestingT) []*T {
	found, err := s.Find(s.owner.Context(), query.Query{})
	require.NoError(t, err)
	return found
}

func (s *subject[T, K]) clear(t require.TestingT) {
	_, err := s.Batch().Delete(s.all(t)...).Save(s.owner.Context(), bestEffort)
	require.NoError(t, err)
}
