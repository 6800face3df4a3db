package myurl_test

import (
	"crypto/tls"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/myurl"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/plaintext"
)

// No test here dials anything.

func parse(t *testing.T, text string) *myurl.Settings {
	t.Helper()
	s, err := myurl.Parse(text)
	require.NoError(t, err, text)
	return s
}

func TestEachFormNamesItsUserPasswordHostsAndDatabase(t *testing.T) {
	for text, want := range map[string]string{
		"mysql://ann:p%40ss%2Fw@db.example:3307/shop": "ann p@ss/w shop tcp db.example:3307",
		"mariadb://ann@db.example/shop":               "ann  shop tcp db.example:3306",
		"mysql+pymysql://ann:p@ss@db.example/a%2Fb":   "ann p@ss a/b tcp db.example:3306",
		"mysql://":             "   tcp 127.0.0.1:3306",
		"mysql://ann:pw@/shop": "ann pw shop tcp 127.0.0.1:3306",
		"mysql://ann@a:1,b,[::1]:3,[fe80::1%25eth0],a:1/shop":    "ann  shop tcp a:1 b:3306 [::1]:3 [fe80::1%eth0]:3306",
		"mysql://a,b/shop?port=7&user=ann&password=pw":           "ann pw shop tcp a:7 b:7",
		"mysql://ann@localhost/shop?socket=/run/my.sock":         "ann  shop unix /run/my.sock",
		"mysql://ann@localhost/shop?socket=(/run/my.sock)":       "ann  shop unix /run/my.sock",
		"mysql://ann:pw@/shop?unix_socket=/cloudsql/a:b:c":       "ann pw shop unix /cloudsql/a:b:c",
		"mysql://ann@%2Frun%2Fmy.sock/shop":                      "ann  shop unix /run/my.sock",
		"mysql://ann:p@ss/w@tcp(db.example:3307)/shop?loc=Local": "ann p@ss/w shop tcp db.example:3307",
		"mysql://ann:a?b#c%d:e(f)@tcp(db.example)/shop":          "ann a?b#c%d:e(f) shop tcp db.example:3306",
		"mysql://ann@corp:x@tcp(y)/z@tcp6([::1]:1)/":             "ann@corp x@tcp(y)/z  tcp6 [::1]:1",
		"mysql://ann:pw@(a:1,b:2)/shop":                          "ann pw shop tcp a:1 b:2",
		"mysql://tcp()/shop":                                     "  shop tcp 127.0.0.1:3306",
		"mysql://ann@unix(/run/my.sock)/shop?loc=Etc/UTC":        "ann  shop unix /run/my.sock",
		"mysql://ann@unix()/shop":                                "ann  shop unix /tmp/mysql.sock",
	} {
		hosts := parse(t, text).Hosts
		got := []string{hosts[0].User, hosts[0].Passwd, hosts[0].DBName, hosts[0].Net}
		for _, h := range hosts {
			got = append(got, h.Addr)
		}
		assert.Equal(t, want, strings.Join(got, " "), text)
	}
}

func TestWhatTheDriverWritesIsReadBack(t *testing.T) {
	c := mysql.NewConfig()
	c.User, c.Passwd, c.Net, c.Addr, c.DBName = "ann", "p@ss/w?&%", "tcp", "127.0.0.1:3307", "a b"
	c.Timeout, c.ReadTimeout, c.WriteTimeout, c.Loc, c.ConnectionAttributes = time.Second, time.Minute, time.Hour, time.Local, "a:b,c:d"
	c.ParseTime, c.AllowAllFiles, c.AllowCleartextPasswords, c.AllowNativePasswords = true, true, true, false
	require.NoError(t, c.Apply(mysql.EnableCompression(true), mysql.TimeTruncate(time.Second), mysql.AddParam("z", "'a b'"), mysql.AddParam("a", "@@z")))
	assert.Equal(t, c.FormatDSN(), parse(t, "mysql://"+c.FormatDSN()).Hosts[0].FormatDSN())
}

func TestTheOptionsOfOtherToolsTakeEffect(t *testing.T) {
	s := parse(t, "mysql://h/db?connection_limit=3&pool_timeout=2&connect_timeout=7&socket_timeout=9&lock_timeout=250&statement_cache_size=0"+
		"&charset=utf8mb4,utf8&collation=utf8mb4_unicode_ci&serverTimezone=UTC&reconnect=true&zeroDateTimeBehavior=convertToNull&multiStatements=true&x-migrations-table=m&wait_timeout=60")
	c := s.Hosts[0]
	assert.Equal(t, "3 2s 7s 9s 9s 250ms 0", fmt.Sprint(s.Pool.Size, s.Pool.MaxWait, c.Timeout, c.ReadTimeout, c.WriteTimeout, s.LockTimeout, *s.Statements))
	assert.Equal(t, map[string]string{"wait_timeout": "60"}, c.Params)
}

func describe(c *mysql.Config) string {
	switch {
	case c.TLS == nil:
		return "none"
	case c.AllowFallbackToPlaintext:
		return "preferred"
	case c.TLS.InsecureSkipVerify:
		return "required"
	}
	return "verify " + c.TLS.ServerName
}

func TestEachDemandForTLSIsAMinimum(t *testing.T) {
	require.NoError(t, mysql.RegisterTLSConfig("own", &tls.Config{}))
	defer mysql.DeregisterTLSConfig("own")
	for rest, want := range map[string]string{
		"h/db": "preferred", "localhost/db": "none", "[::1]/db": "none", "h/db?socket=/s": "none",
		"h/db?tls=false": "none", "h/db?ssl-mode=DISABLED": "none", "h/db?useSSL=false&allowPublicKeyRetrieval=true": "none",
		"localhost/db?tls=preferred": "preferred", "h/db?tls=true&allowFallbackToPlaintext=true": "preferred",
		"h/db?tls=skip-verify": "required", "h/db?ssl-mode=REQUIRED": "required", "h/db?sslmode=require&tls=preferred": "required",
		"h/db?ssl=true": "required", "h/db?sslaccept=accept_invalid_certs": "required", "h/db?tls-version=TLSv1.3": "required",
		"h/db?socket=/s&requireSSL=true": "required", "h/db?useSSL=true&verifyServerCertificate=false": "required",
		"h/db?tls=true": "verify h", "tcp(h)/db?tls=own": "verify h", "h/db?sslMode=VERIFY_IDENTITY&tls=skip-verify": "verify h",
		"h/db?sslaccept=strict": "verify h", `h/db?ssl={"rejectUnauthorized":true}`: "verify h", "h/db?ssl-mode=VERIFY_CA": "verify h",
	} {
		assert.Equal(t, want, describe(parse(t, "mysql://"+rest).Hosts[0]), rest)
	}
	for _, options := range []string{"tls=true", "tls=own"} {
		assert.Equal(t, "verify b", describe(parse(t, "mysql://a,b/db?"+options).Hosts[1]))
	}
}

// refused has the name that each error must give. No error may show a value.
var refused = map[string]string{
	"charset=hunter2": "charset", "collation=hunter2": "collation", "loc=hunter2": "loc", "parseTime=hunter2": "parseTime",
	"timeout=hunter2": "timeout", "timeout=1s&timeout=2s": "timeout", "lock_timeout=hunter2": "lock_timeout", "timezone=hunter2": "timezone",
	"tinyInt1IsBool=true": "tinyInt1IsBool", "columnsWithAlias=true": "columnsWithAlias", "init_command=hunter2": "init_command",
	"pool_max_conns=0": "pool_max_conns", "pool_min_conns=17": "pool_min_conns", "port=hunter2": "port", "passwd=hunter2": "passwd",
	"tls=hunter2": "tls", "serverPubKey=hunter2": "serverPubKey", "ssl-mode=hunter2": "ssl-mode", "tls-version=TLSv1": "tls-version",
	"ssl-ca=/hunter2": "ssl-ca", "ssl-cert=/hunter2": "ssl-cert", "ssl-key=/hunter2": "ssl-key", "ssl-crl=/hunter2": "ssl-crl",
	"tls=false&ssl-mode=REQUIRED": "contradicts", "ssl-mode=DISABLED&ssl-ca=/hunter2": "contradicts", "tls=own&ssl-ca=/hunter2": "tls",
	"ssl-mode=REQUIRED&allowFallbackToPlaintext=true": "contradicts", "allowPublicKeyRetrieval=false": "allowPublicKeyRetrieval",
	"x-tls-ca=hunter2": "x-tls-ca", "sslFuture=1": "sslFuture", "trustCertificateKeyStoreUrl=hunter2": "trustCertificateKeyStoreUrl",
	"auth_plugin=hunter2": "auth_plugin", "require_secure_transport=1": "require_secure_transport",
}

func TestAnOptionThatCannotBeHonouredIsRefusedByName(t *testing.T) {
	for options, name := range refused {
		for _, front := range []string{"mysql://ann@h/db?", "mysql://ann@tcp(h)/db?"} {
			_, err := myurl.Parse(front + options)
			require.ErrorIs(t, err, contracts.ErrInvalid, options)
			assert.ErrorContains(t, err, name)
			assert.NotContains(t, err.Error(), "hunter2")
		}
	}
	_, err := myurl.Parse("mysql://ann@cloudsql(a:b:c)/db")
	assert.ErrorContains(t, err, "FromDB")
}

func FuzzAPasswordIsReadBackAndNoStringPanics(f *testing.F) {
	for options := range refused {
		f.Add("mysql://h/db?" + options)
	}
	for _, seed := range []string{"\xff", "a@tcp(b)/c?d=", "strict=true", "("} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "ssl") || strings.Contains(text, "Ssl") { // it could name any file
			text = strings.NewReplacer("/", "", "%2f", "", "%2F", "").Replace(text)
		}
		if _, err := myurl.Parse(text); err != nil {
			require.ErrorIs(t, err, contracts.ErrInvalid)
		}
		if text == "" || !plaintext.Valid(text) {
			return
		}
		for _, form := range []string{
			"mysql://" + url.UserPassword("ann", text).String() + "@h/db", "mysql://h/db?password=" + url.QueryEscape(text), "mysql://ann:" + text + "@tcp(h)/db",
		} {
			require.Equal(t, text, parse(t, form).Hosts[0].Passwd, form)
		}
	})
}

// The password is a marker with any text around it. What is parsed goes into an error as it might at a server.
func FuzzNoErrorShowsAPasswordThatLacksItsEscapes(f *testing.F) {
	for _, before := range []string{"", "a ", "a@", "1/", "1?", "a#", "%", "a://", "a&", "a&user=", "a@b/c?d=", "1?user=", "a@tcp(", "a@tcp(b)/", "a@tcp(b)/?c=", "a@unix("} {
		for _, after := range []string{"", "=1", "/c?d=e", ")/", ")/?a=", "(a)/?b="} {
			f.Add(before, after)
		}
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		const marker = "hunter2"
		for _, form := range []string{
			"mysql://ann:%s@h/db", "mariadb+x://ann:%s@h:1/db?tls=false", "mysql://h/db?password=%s", "mysql://ann:%s@tcp(h)/db",
			"mysql://ann:%s@tcp(h/db", "mysql://ann:%s@unix(/s)/db?loc=Local", "mysql://tcp(h)/db?password=%s", "mysql://ann:%s@/db",
		} {
			s, err := myurl.Parse(strings.Replace(form, "%s", before+marker+after, 1))
			if err == nil {
				var shown []any
				for _, c := range s.Hosts {
					shown = append(shown, c.Addr, c.User, c.DBName, c.Params)
				}
				err = s.Secrets.Hide(fmt.Errorf("%v", shown))
			}
			require.NotContains(t, fmt.Sprintf("%+v %#v", err, err), marker, form)
		}
	})
}
