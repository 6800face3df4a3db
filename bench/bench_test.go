package main

import (
	"bufio"
	"context"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// idler claims success and does nothing.
type idler struct{ io.Closer }

func (idler) get(_ context.Context, id string) (*Account, error)    { return &Account{ID: id}, nil }
func (idler) read(context.Context, string, int) ([]*Account, error) { return nil, nil }
func (idler) insert(context.Context, []*Account) error              { return nil }
func (idler) transfer(context.Context, string, string) error        { return nil }
func (idler) update(_ context.Context, a *Account) error            { return advance(1, nil, a) }
func (idler) updateAll(_ context.Context, all []*Account) error {
	return advance(int64(len(all)), nil, all...)
}

// looper updates a batch without a transaction.
type looper struct{ contender }

func (l looper) updateAll(ctx context.Context, accounts []*Account) (err error) {
	for i := 0; i < len(accounts) && err == nil; i++ {
		err = l.update(ctx, accounts[i])
	}
	return err
}

func tinyTable(t *testing.T) (config, *table) {
	t.Helper()
	cfg, err := parseFlags([]string{"-tiny"})
	require.NoError(t, err)
	b, err := openSQLite(t.Context(), false)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, b.Close()) })
	tbl, err := newTable(t.Context(), b, cfg.rows)
	require.NoError(t, err)
	return cfg, tbl
}

func TestSampleFailsIfTheWorkWasNotDone(t *testing.T) {
	for _, w := range workloads {
		t.Run(w.name, func(t *testing.T) {
			cfg, tbl := tinyTable(t)
			_, err := sample(t.Context(), cfg, tbl, w, &lane{contender: idler{}}, background)
			require.ErrorContains(t, err, "want")
		})
	}
}

func TestContenderMayNotSkipTheCheckOrTheTransaction(t *testing.T) {
	cfg, tbl := tinyTable(t)
	honest, err := openFloor(t.Context(), tbl.backend)
	require.NoError(t, err)
	defer func() { assert.NoError(t, honest.Close()) }()

	require.NoError(t, checkRefusals(t.Context(), tbl, honest, cfg.batch))
	require.ErrorContains(t, checkRefusals(t.Context(), tbl, idler{}, cfg.batch), "stale update was accepted")
	require.ErrorContains(t, checkRefusals(t.Context(), tbl, looper{honest}, cfg.batch), "after refused writes")
}

func TestProxyCountsTurnsNotWrites(t *testing.T) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { assert.NoError(t, listener.Close()) }()
	p, err := startProxy(t.Context(), "tcp", listener.Addr().String())
	require.NoError(t, err)
	client, err := new(net.Dialer).DialContext(t.Context(), "tcp", p.Addr().String())
	require.NoError(t, err)
	server, err := listener.Accept()
	require.NoError(t, err)

	say := func(from, to net.Conn) {
		_, err := io.WriteString(from, "hello\n")
		require.NoError(t, err)
		_, err = bufio.NewReader(to).ReadString('\n')
		require.NoError(t, err)
	}
	for range 3 {
		say(client, server)
		say(client, server)
		say(server, client)
	}
	assert.EqualValues(t, 3, p.trips.Load())
	for _, c := range []io.Closer{client, server, p} {
		assert.NoError(t, c.Close())
	}
}

func TestIntervalOfTheMedianIsTheBinomialOne(t *testing.T) {
	samples := make([]float64, 100)
	for i := range samples {
		samples[i] = float64(100 - i)
	}
	low, high := interval(samples)
	assert.Equal(t, []float64{40, 50.5, 61}, []float64{low, median(samples), high})
}
