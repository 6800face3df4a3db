//go:build unix && soak

package galera

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
)

func oneNodeAloneReportsNodeLocks(t *testing.T, s site) {
	borrowing, err := repokit.New(t.Context(), mysql.FromDB(storetest.OpenMySQL(t, storetest.MySQLConfig(t, s.urlOf(0)))))
	require.NoError(t, err)
	defer func() { require.NoError(t, borrowing.Close()) }()
	for store, alone := range map[*repokit.Store]bool{open(t, s.url(0)).Store: false, open(t, s.urlOf(0)).Store: true, borrowing: true} {
		assert.Equal(t, alone, store.Capabilities().NodeLocks)
		assert.NoError(t, store.Capabilities().Require(capabilities.RowLocks, capabilities.SkipLocked, capabilities.QuestionLocks))
	}
}

func writersOnDifferentNodes(t *testing.T, s site) {
	shops := []shop{open(t, s.urlOf(0)), open(t, s.urlOf(1)), open(t, s.urlOf(2))}
	shops[0].openAccounts(t)

	// All three make the same keyed transfers, and others of their own.
	var mu sync.Mutex
	var answers []answer
	var payers sync.WaitGroup
	for i, shop := range shops {
		payers.Go(func() {
			for n := range count(100, 3000) {
				key := fmt.Sprint(n, "/", i*(n%2))
				for call := 0; ; call++ {
					order := transfer{Key: key, Call: fmt.Sprint(key, "/", i, "/", call), Payer: int64(1 + n%3), Payee: int64(4 + i), Cents: 7}
					_, err := shop.pay(t.Context(), order)
					mu.Lock()
					answers = append(answers, answer{Call: order.Call, Error: strings.TrimPrefix(fmt.Sprint(err), "<nil>")})
					mu.Unlock()
					if err == nil || !isRefusal(err) && assert.ErrorIs(t, err, contracts.ErrRepeated) || t.Failed() || !assert.Less(t, call, 1000) {
						break
					}
				}
			}
		})
	}
	payers.Wait()
	audit(t, shops[1], answers)
	keys, err := repokit.Select[int](t.Context(), shops[2].Store, "SELECT COUNT(*) FROM transfer GROUP BY `key` HAVING COUNT(*) > 1")
	require.NoError(t, err)
	assert.Empty(t, keys, "a key has paid twice")

	// A write on another node does not wait for a lock, but undoes the transaction that holds it, whatever that sends next.
	for name, next := range map[string]func(context.Context) error{
		"commit": func(context.Context) error { return nil },
		"write":  func(ctx context.Context) error { return shops[0].bookings.Add(ctx, &booking{Room: 1}) },
		"nest":   func(ctx context.Context) error { return shops[0].book(ctx, 1, func() {}) },
		"ignore": func(ctx context.Context) error {
			_, _ = shops[0].node(ctx)
			return shops[0].bookings.Add(ctx, &booking{Room: 1})
		},
	} {
		err := shops[0].TransactWith(t.Context(), contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
			require.NoError(t, shops[0].bookings.Add(ctx, &booking{Room: 1}))
			_, err := shops[0].accounts.Get(ctx, 9)
			require.NoError(t, err)
			_, err = shops[1].pay(t.Context(), transfer{Key: name, Payer: 9, Payee: 10, Cents: 1})
			require.NoError(t, err)
			assert.Zero(t, shops[0].booked(t, 2)) // returns once the first node has applied the write
			return next(ctx)
		})
		if name != "nest" || !strings.Contains(fmt.Sprint(err), errTaken.Error()) {
			require.ErrorIs(t, err, contracts.ErrDeadlock, name)
		}
		assert.Zero(t, shops[0].booked(t, 1), name)
	}

	// What no longer holds: nothing keeps a second booker out.
	require.NoError(t, shops[0].book(t.Context(), 3, func() { require.NoError(t, shops[1].book(t.Context(), 3, func() {})) }))
	assert.Equal(t, 2, shops[2].booked(t, 3))
}

func aTableNeedsNoPrimaryKey(t *testing.T, s site) {
	s.nodes[0].Exec("CREATE TABLE " + s.database + ".account (id BIGINT, balance BIGINT NOT NULL, UNIQUE (id))")
	here, there := open(t, s.urlOf(0)), open(t, s.urlOf(1))
	here.openAccounts(t)
	_, err := there.pay(t.Context(), transfer{Key: "k", Call: "c", Payer: 1, Payee: 2, Cents: 5})
	require.NoError(t, err)
	audit(t, here, []answer{{Call: "c"}})
	require.NoError(t, there.accounts.Delete(t.Context(), &account{ID: 1}))
	_, err = here.accounts.Get(t.Context(), 1)
	assert.ErrorIs(t, err, contracts.ErrNotFound)
}

// A load balancer holds a commit back, cuts its caller off, and sends that caller to another node, where the transaction's locks mean nothing.
func aCommitThatWasFoundNotStoredNeverLands(t *testing.T, s site) {
	direct := open(t, s.urlOf(0))
	direct.openAccounts(t)
	var armed, moved atomic.Bool
	late := make(chan func(), 1)
	address := relay(t, func() string { return s.nodes[map[bool]int{true: 1}[moved.Load()]].Address() }, func(client, server net.Conn, message []byte) bool {
		if !bytes.HasSuffix(message, []byte("COMMIT")) || !armed.CompareAndSwap(true, false) {
			return false
		}
		moved.Store(true)
		_ = client.Close()
		late <- func() {
			_, _ = server.Write(message)
			_ = server.(*net.TCPConn).CloseWrite() //nolint:forcetypeassert // it was dialled so
			_, _ = io.Copy(io.Discard, server)
		}
		return true
	})
	balanced := open(t, strings.Replace(s.urlOf(0), s.nodes[0].Address(), address, 1))
	armed.Store(true)
	err := balanced.TransactWith(t.Context(), contracts.TxOptions{IdempotencyKey: "k"}, func(ctx context.Context) error {
		return balanced.bookings.Add(ctx, &booking{Room: 1})
	})
	require.True(t, isRefusal(err), err)
	(<-late)()
	assert.Zero(t, direct.booked(t, 1))
	assert.NoError(t, balanced.TransactWith(t.Context(), contracts.TxOptions{IdempotencyKey: "k"}, func(context.Context) error { return nil }))
}

// relay passes connections on to a server, until the test ends. If take accepts a message of a client's, the connection is left to it.
func relay(t *testing.T, target func() string, take func(client, server net.Conn, message []byte) bool) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, listener.Close()) })
	serve := func(client, server net.Conn) {
		go func() { _, _ = io.Copy(client, server) }()
		for message := make([]byte, 1<<16); ; {
			n, err := client.Read(message)
			if err != nil {
				_, _ = client.Close(), server.Close()
				return
			}
			if take(client, server, message[:n]) {
				return
			}
			_, _ = server.Write(message[:n]) // the client notices a failure
		}
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			if server, err := net.Dial("tcp", target()); err == nil {
				go serve(client, server)
			}
		}
	}()
	return listener.Addr().String()
}

func aProcessThatCannotReachTheNodeTakesNoOther(t *testing.T, s site) {
	first := open(t, s.url(0))
	node := first.mustNode(t)
	others := cluster.GaleraURL(s.database, s.nodes[(node+1)%3], s.nodes[(node+2)%3])
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	_, err := repokit.Open(ctx, others)
	require.ErrorIs(t, err, context.DeadlineExceeded)

	// Once nobody uses that node it takes another, and those who come later follow.
	require.NoError(t, first.Close())
	taken := open(t, others).mustNode(t)
	assert.Equal(t, taken, open(t, s.url(node)).mustNode(t))
}

func onlyATransactionOnTheNodeInUseIsJoined(t *testing.T, s site) {
	store := open(t, s.url(0))
	inUse := store.mustNode(t)
	for i, node := range s.nodes {
		tx, err := storetest.OpenMySQL(t, storetest.MySQLConfig(t, cluster.GaleraURL(s.database, node))).BeginTx(t.Context(), nil)
		require.NoError(t, err)
		err = store.Join(t.Context(), tx, func(ctx context.Context) error { return store.book(ctx, 1, func() {}) })
		assert.ErrorIs(t, err, map[bool]error{false: contracts.ErrNotSupported}[i == inUse])
		require.NoError(t, tx.Commit())
	}
	assert.Equal(t, 1, store.booked(t, 1))
}

func aDonorStaysInUseButIsNotChosen(t *testing.T, s site) {
	first := open(t, s.url(0))
	node := first.mustNode(t)
	s.nodes[node].Exec("SET GLOBAL wsrep_desync = ON")
	s.nodes[node].AwaitStatus("wsrep_local_state_comment", "Donor/Desynced")
	second := open(t, s.url(1))
	assert.Equal(t, node, second.mustNode(t))
	require.NoError(t, first.Close())
	require.NoError(t, second.Close())
	s.nodes[node].Await("IS_FREE_LOCK('repokit/used/0') AND IS_FREE_LOCK('repokit/used/1')")

	assert.NotEqual(t, node, open(t, s.url(0)).mustNode(t))
	s.nodes[node].Exec("SET GLOBAL wsrep_desync = OFF")
	s.awaitWhole()
}

func aNodeOfAnotherClusterIsRefused(t *testing.T, s site) {
	stranger := cluster.Galera(t, 1)[0]
	_, err := repokit.Open(t.Context(), cluster.GaleraURL(s.database, stranger, s.nodes[0], s.nodes[1]))
	require.ErrorIs(t, err, contracts.ErrInvalid)
	assert.ErrorContains(t, err, stranger.Address())
}
