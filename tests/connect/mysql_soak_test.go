//go:build unix && soak

package connect

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit/tests/internal/cluster"
)

func TestMySQLIsReachedInEveryForm(t *testing.T) {
	for _, variable := range []string{"REPOKIT_MYSQL84_BIN", "REPOKIT_MYSQL9_BIN"} {
		t.Run(variable, func(t *testing.T) {
			server := cluster.StartMySQLFrom(t, os.Getenv(variable))
			checkForms(t, server)
			checkTLS(t, server)

			// Until the server has cached a password, it needs it whole: under its public key, in TLS, or on a socket.
			server.Exec("CREATE USER hashed IDENTIFIED WITH caching_sha2_password BY '" + password + "'")
			for _, options := range []string{"tls=false", "ssl-mode=REQUIRED", "socket=" + server.Socket()} {
				server.Exec("FLUSH PRIVILEGES")
				url := "mysql://hashed:" + escapedPassword + "@" + server.Address() + "/?" + options
				for range 2 {
					assert.Equal(t, "hashed@%", ask(t, url, "SELECT CURRENT_USER()"), options)
				}
			}
		})
	}
}
