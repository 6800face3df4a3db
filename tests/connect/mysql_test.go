//go:build unix

package connect

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/tests/internal/cluster"
)

const (
	password        = "hunter2@/:?#%"
	escapedPassword = "hunter2%40%2F:%3F%23%25"
	whoAmI          = "SELECT CONCAT(CURRENT_USER(), ' ', IF(HOST LIKE '%:%', 'tcp', 'socket')) FROM information_schema.PROCESSLIST WHERE ID = CONNECTION_ID()"
)

// refusal returns the error of a URL that must not open.
func refusal(t *testing.T, url string, kind error) string {
	t.Helper()
	_, err := repokit.Open(t.Context(), url)
	require.ErrorIs(t, err, kind, url)
	assert.NotContains(t, err.Error(), "hunter2")
	return err.Error()
}

func TestMariaDBIsReachedInEveryForm(t *testing.T) {
	server := cluster.StartMariaDB(t, "--skip-ssl")
	assert.Contains(t, refusal(t, server.URL()+"&ssl-mode=REQUIRED", contracts.ErrUnavailable), "TLS")
	assert.Equal(t, "1", ask(t, server.URL()+"&ssl-mode=PREFERRED", "SELECT 1"))
	checkForms(t, server)
	checkTLS(t, server)
}

func checkForms(t *testing.T, server *cluster.MySQL) {
	server.Exec("CREATE DATABASE shop", "CREATE USER app IDENTIFIED BY '"+password+"'", "GRANT SELECT ON shop.* TO app")
	tcp, socket := server.Address(), server.Socket()
	for _, c := range [][2]string{
		{"mysql://app:" + escapedPassword + "@" + tcp + "/shop", "tcp"},
		{"MariaDB://app:" + escapedPassword + "@" + tcp + "/shop?compress=true&lock_timeout=1s", "tcp"},
		{"mysql+pymysql://" + tcp + "/shop?user=app&charset=utf8mb4&password=" + escapedPassword, "tcp"},
		{"mysql://app:" + password + "@tcp(" + tcp + ")/shop?parseTime=true&loc=Local&charset=utf8mb4", "tcp"},
		{"mysql://app:" + password + "@tcp4(" + tcp + "," + strings.Replace(tcp, "127.0.0.1", "localhost", 1) + ")/shop", "tcp"},
		{"app:" + password + "@tcp(" + tcp + ")/shop?parseTime=true", "tcp"},
		{"app:" + password + "@unix(" + socket + ")/shop", "socket"},
		{"mysql://app:" + password + "@unix(" + socket + ")/shop", "socket"},
		{"mysql://app:" + escapedPassword + "@localhost/shop?socket=" + socket, "socket"},
	} {
		assert.Equal(t, "app@% "+c[1], ask(t, c[0], whoAmI), c[0])
	}
	assert.Contains(t, refusal(t, "mysql://app:hunter2@"+tcp+"/shop", contracts.ErrUnavailable), "Access denied")

	assert.Equal(t, "77", ask(t, server.URL()+"&wait_timeout=77", "SELECT @@wait_timeout"))
	for options, named := range map[string]string{
		"pasword=hunter2": "pasword", "wait_timeout=1&net_read_timeout=hunter2": "net_read_timeout", "max_connections=1": "max_connections",
		"time_zone='hunter2'": "time_zone",
	} {
		assert.Contains(t, refusal(t, server.URL()+"&"+options, contracts.ErrInvalid), named)
	}
	server.Exec("ALTER USER app IDENTIFIED BY 'a'")
	assert.Contains(t, refusal(t, "mysql://app@"+tcp+"/shop?password=a&hunter2=1", contracts.ErrInvalid), "%26")
}

func checkTLS(t *testing.T, server *cluster.MySQL) {
	ours, other := server.NewAuthority(), server.NewAuthority()
	certificate, key := ours.Issue("localhost")
	server.Stop()
	server.Resume("--ssl-ca="+ours.File, "--ssl-cert="+certificate, "--ssl-key="+key)
	server.Exec("CREATE USER secure IDENTIFIED BY 'hunter2' REQUIRE SSL", "CREATE USER known REQUIRE SUBJECT '/CN=known'")
	byName := strings.Replace(server.Address(), "127.0.0.1", "localhost", 1)
	named, numbered := "mysql://secure:hunter2@tcp4("+byName+")/?", "mysql://secure:hunter2@"+server.Address()+"/?"

	text, err := os.ReadFile(ours.File)
	require.NoError(t, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(text)
	require.NoError(t, mysql.RegisterTLSConfig("ours", &tls.Config{RootCAs: roots}))
	defer mysql.DeregisterTLSConfig("ours")

	for _, url := range []string{
		numbered + "ssl-mode=PREFERRED", numbered + "tls=skip-verify", numbered + "ssl-ca=" + ours.File, numbered + "ssl=true&tls-version=TLSv1.2",
		named + "tls=ours", named + "ssl-mode=VERIFY_IDENTITY&ssl-ca=" + ours.File, named + "sslaccept=strict&sslcert=" + ours.File,
	} {
		assert.Equal(t, "secure@% tcp", ask(t, url, whoAmI), url)
	}
	for url, why := range map[string]string{
		numbered + "tls=false":                                    "Access denied",
		numbered + "ssl-mode=REQUIRED&ssl-ca=" + other.File:       "unknown authority",
		named + "ssl-mode=VERIFY_IDENTITY&ssl-ca=" + other.File:   "unknown authority",
		named + "tls=true":                                        "certificate",
		numbered + "ssl-mode=VERIFY_IDENTITY&ssl-ca=" + ours.File: "127.0.0.1 because",
		numbered + "tls=ours":                                     "127.0.0.1 because",
	} {
		assert.Contains(t, refusal(t, url, contracts.ErrUnavailable), why, url)
	}

	known := "mysql://known@" + server.Address() + "/?ssl-ca=" + ours.File
	refusal(t, known, contracts.ErrUnavailable)
	certificate, key = other.Issue("known")
	refusal(t, known+"&ssl-cert="+certificate+"&ssl-key="+key, contracts.ErrUnavailable)
	certificate, key = ours.Issue("known")
	assert.Equal(t, "known@% tcp", ask(t, known+"&ssl-cert="+certificate+"&ssl-key="+key, whoAmI))
}
