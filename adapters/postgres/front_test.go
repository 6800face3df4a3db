package postgres

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/internal/storetest"
)

// front stands before the test server on loopback, and ends its clients' TLS.
type front struct {
	url    string // ends where another option can follow
	latest atomic.Pointer[frontConn]
}

type frontConn struct {
	net.Conn
	reader io.Reader
	tls    tls.ConnectionState
	silent atomic.Bool
}

func (c *frontConn) Read(p []byte) (int, error) { return c.reader.Read(p) }

func (c *frontConn) Write(p []byte) (int, error) {
	if c.silent.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func newFront(t *testing.T, config *tls.Config) *front {
	address, err := url.Parse(storetest.Postgres(t))
	require.NoError(t, err)
	settings, _, err := parse(address.String())
	require.NoError(t, err)
	server := net.JoinHostPort(settings.Hosts[0].Name, fmt.Sprint(settings.Hosts[0].Port))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	options := address.Query()
	options.Del("sslmode")
	address.Host, address.RawQuery = listener.Addr().String(), options.Encode()

	f := &front{url: address.String() + "&"}
	var relays sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		relays.Wait()
	})
	relays.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			relays.Go(func() { f.relay(client, server, config) })
		}
	})
	return f
}

func (f *front) relay(socket net.Conn, address string, config *tls.Config) {
	defer func() { _ = socket.Close() }()
	reader := bufio.NewReader(socket)
	client := &frontConn{Conn: socket, reader: reader}
	const handshake = 22
	first, _ := reader.Peek(8)
	asks := bytes.Equal(first, []byte{0, 0, 0, 8, 4, 210, 22, 47})
	if asks {
		_, _ = reader.Discard(len(first))
		_, _ = socket.Write([]byte("S"))
	}
	if asks || bytes.HasPrefix(first, []byte{handshake}) {
		encrypted := tls.Server(client, config)
		if encrypted.Handshake() != nil {
			return
		}
		client = &frontConn{Conn: encrypted, reader: encrypted, tls: encrypted.ConnectionState()}
	}
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	f.latest.Store(client)
	var answers sync.WaitGroup
	answers.Go(func() {
		_, _ = io.Copy(client, server)
		_ = socket.Close()
	})
	_, _ = io.Copy(server, client)
	_ = server.Close()
	answers.Wait()
}

func TestAConnectionThatMissesItsPingTimeoutIsReplaced(t *testing.T) {
	f := newFront(t, nil)
	accounts := sqltest.Accounts(t, sqltest.Open(t, f.url+"sslmode=disable&pool_max_conns=1&pool_ping_timeout=300ms"))
	quiet := f.latest.Load()
	_, err := quiet.Write([]byte{'N', 0, 0, 0, 5, 0}) // a notice that nobody asked for is a reason to doubt it
	require.NoError(t, err)
	quiet.silent.Store(true)
	require.NoError(t, accounts.Add(t.Context(), &sqltest.Account{ID: "ann"}))
}
