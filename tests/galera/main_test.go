//go:build unix && soak

package galera

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/cluster"
)

// patience bounds a wait for something that must happen, so that a hang fails and a slow machine does not.
const patience = 2 * time.Minute

var (
	counts = flag.String("counts", "short", "short or full")
	seed   = flag.Uint64("seed", 1, "seed of the random choices")
)

func TestMain(m *testing.M) {
	if os.Getenv(workerVariable) != "" {
		if err := work(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	os.Exit(m.Run())
}

// count picks the count of this run.
func count(short, full int) int {
	if *counts == "full" {
		return full
	}
	return short
}

// The tests share one cluster, which takes a while to start. Each leaves it whole.
func TestCluster(t *testing.T) {
	nodes := cluster.Galera(t, 3)
	for i, test := range []struct {
		name string
		run  func(*testing.T, site)
	}{
		{"one node alone reports NodeLocks", oneNodeAloneReportsNodeLocks},
		{"writers on different nodes lose no update but take no turns", writersOnDifferentNodes},
		{"a table needs no primary key", aTableNeedsNoPrimaryKey},
		{"a commit that was found not stored never lands", aCommitThatWasFoundNotStoredNeverLands},
		{"a process that cannot reach the node in use takes no other", aProcessThatCannotReachTheNodeTakesNoOther},
		{"only a transaction on the node in use is joined", onlyATransactionOnTheNodeInUseIsJoined},
		{"a donor stays in use but is not chosen", aDonorStaysInUseButIsNotChosen},
		{"a node of another cluster is refused", aNodeOfAnotherClusterIsRefused},
		{"a transaction cannot commit on a node that was left", aTransactionCannotCommitOnANodeThatWasLeft},
		{"processes move together and pay exactly once", processesMoveTogetherAndPayExactlyOnce},
	} {
		s := site{nodes, fmt.Sprint("shop", i)}
		nodes[0].Exec("CREATE DATABASE " + s.database)
		for _, n := range nodes {
			n.Await("COUNT(*) FROM information_schema.SCHEMATA WHERE SCHEMA_NAME = '" + s.database + "'")
		}
		require.True(t, t.Run(test.name, func(t *testing.T) { test.run(t, s) }))
	}
}

// site is a database on the cluster.
type site struct {
	nodes    []cluster.Node
	database string
}

// url names all nodes, in one of their six orders.
func (s site) url(order int) string {
	step := 1 + order/3%2
	return cluster.GaleraURL(s.database, s.nodes[order%3], s.nodes[(order+step)%3], s.nodes[(order+2*step)%3])
}

// urlOf names one node.
func (s site) urlOf(node int) string {
	return cluster.GaleraURL(s.database, s.nodes[node])
}

type (
	// account has no token, so that only locks guard it.
	account struct {
		ID      int64
		Balance int64
	}
	transfer struct {
		ID                  int64
		Key, Call           string
		Payer, Payee, Cents int64
	}
	// booking has no unique index on its room, so that only taking turns keeps a room from being booked twice.
	booking struct {
		ID   int64
		Room int64
	}
)

const (
	accounts       = 10
	openingBalance = 1_000_000
)

// shop is a store with its repositories.
type shop struct {
	*repokit.Store
	accounts  *repokit.Repository[account, int64]
	transfers *repokit.Repository[transfer, int64]
	bookings  *repokit.Repository[booking, int64]
}

func openShop(ctx context.Context, url string) (s shop, err error) {
	if s.Store, err = repokit.Open(ctx, url, repokit.WithReceipts(repokit.SchemaCreate)); err != nil {
		return s, err
	}
	var errs [3]error
	s.accounts, errs[0] = repokit.For[account, int64](ctx, s.Store)
	s.transfers, errs[1] = repokit.For[transfer, int64](ctx, s.Store)
	s.bookings, errs[2] = repokit.For[booking, int64](ctx, s.Store)
	return s, errors.Join(errs[:]...)
}

func open(t *testing.T, url string) shop {
	t.Helper()
	s, err := openShop(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

func (s shop) openAccounts(t *testing.T) {
	for id := range int64(accounts) {
		require.NoError(t, s.accounts.Add(t.Context(), &account{id + 1, openingBalance}))
	}
}

// node returns the position of the node that the context's transaction, or else the store, uses.
func (s shop) node(ctx context.Context) (int, error) {
	rows, err := repokit.Select[int](ctx, s.Store, "SELECT CAST(SUBSTRING(@@wsrep_node_name, 5) AS SIGNED)")
	if err != nil {
		return 0, err
	}
	return rows[0], nil
}

func (s shop) mustNode(t *testing.T) int {
	t.Helper()
	node, err := s.node(t.Context())
	require.NoError(t, err)
	return node
}

var errTaken = errors.New("the room is taken")

// book takes a room if it is free. The pause comes between the write and the commit.
func (s shop) book(ctx context.Context, room int64, pause func()) error {
	return s.Transact(ctx, func(ctx context.Context) error {
		if taken, err := s.bookings.Count(ctx, query.Eq("room", room)); err != nil {
			return err
		} else if taken > 0 {
			return errTaken
		}
		defer pause()
		return s.bookings.Add(ctx, &booking{ID: 1 + rand.Int64N(1<<62), Room: room}) // two nodes could generate one key, and so collide by luck
	})
}

func (s shop) booked(t *testing.T, room int64) int {
	t.Helper()
	n, err := s.bookings.Count(t.Context(), query.Eq("room", room))
	require.NoError(t, err)
	return n
}
