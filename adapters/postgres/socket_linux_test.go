package postgres

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/repokit/repokit/adapters/internal/sqltest"
)

func TestTheSocketGetsItsKeepalivesAndUserTimeout(t *testing.T) {
	f := newFront(t, nil)
	type option struct{ level, name int }
	enabled := option{unix.SOL_SOCKET, unix.SO_KEEPALIVE}
	for options, want := range map[string]map[option]int{
		"keepalives=0":         {enabled: 0},
		"tcp_user_timeout=12s": {enabled: 1, {unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT}: 12_000},
		"keepalives_idle=31&keepalives_interval=7&keepalives_count=4&tcp_user_timeout=9000": {
			enabled: 1, {unix.IPPROTO_TCP, unix.TCP_KEEPIDLE}: 31, {unix.IPPROTO_TCP, unix.TCP_KEEPINTVL}: 7,
			{unix.IPPROTO_TCP, unix.TCP_KEEPCNT}: 4, {unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT}: 9000,
		},
	} {
		c, err := newCluster(f.url + "sslmode=disable&" + options)
		require.NoError(t, err)
		conn, err := c.dial(t.Context(), c.hosts[0], func(*dialedConn) error { return nil })
		require.NoError(t, err)
		raw, err := conn.socket.(syscall.Conn).SyscallConn()
		require.NoError(t, err)
		require.NoError(t, raw.Control(func(fd uintptr) {
			for o, value := range want {
				got, err := unix.GetsockoptInt(int(fd), o.level, o.name)
				assert.NoError(t, err)
				assert.Equal(t, value, got, "%s: %v", options, o)
			}
		}))
		conn.Close(true)
	}
	store := sqltest.Open(t, f.url+"sslmode=disable&tcp_user_timeout=9000")
	assert.Equal(t, "9000", sqltest.Scalar[string](t, store, "SELECT reset_val FROM pg_settings WHERE name = 'tcp_user_timeout'"), "at the server's end")
}
