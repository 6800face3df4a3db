package postgres

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/lib/pq"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/plaintext"
	"github.com/repokit/repokit/internal/storetest"
)

// describe lists the hosts of a string, each with its sslmode.
func describe(t *testing.T, text string) (hosts []string, first pq.Config) {
	c, err := newCluster(text)
	require.NoError(t, err, text)
	for _, h := range c.hosts {
		hosts = append(hosts, fmt.Sprint(h.Host, " ", h.Port, " ", h.SSLMode))
	}
	return hosts, c.hosts[0].Config
}

// withoutEnvironment keeps the developer's own settings out of a test.
func withoutEnvironment(t *testing.T) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "PG") {
			t.Setenv(name, "")
		}
	}
	t.Setenv("HOME", t.TempDir())
}

func TestEachFormMayNameSeveralHosts(t *testing.T) {
	withoutEnvironment(t)
	for _, text := range []string{
		`postgres://ann:p%2F%27%5C%20w@a:1,[::1],b:3/my%20db?pool_max_conns=3&search_path=x,y`,
		`postgresql+asyncpg://ann:p%2F%27%5C%20w@/my%20db?host=a:1&host=[::1]:5432&host=b:3&search_path=x,y`,
		`host=a,::1,b port=1,,3 user=ann password='p/\'\\ w' dbname='my db' search_path=x,y`,
		"\thost = 'a, ::1, b'\nport= 1,5432,3 dbname=old user =ann password=p/'\\\\\\ w dbname=my\\ db search_path='x,y' options=",
	} {
		hosts, config := describe(t, text)
		assert.Equal(t, []string{"a 1 require", "::1 5432 require", "b 3 require"}, hosts, text)
		assert.Equal(t, []any{"ann", `p/'\ w`, "my db", map[string]string{"search_path": "x,y"}},
			[]any{config.User, config.Password, config.Database, config.Runtime}, text)
	}
}

func TestAURLMeansWhatItDoesToLibPQ(t *testing.T) {
	for _, url := range []string{
		"postgres://ann:pw@h:1/db?sslmode=verify-ca&sslcert=c&sslkey=k&sslsni=0&ssl_min_protocol_version=TLSv1.3&connect_timeout=7",
		"postgres://ann@h/db?sslmode=prefer&password=pw&database=other&port=2&hostaddr=::1&connect_timeout=1&passfile=f&tz=x",
		"postgres://ann@h/db?sslmode=disable&binary_parameters=yes&client_encoding=utf-8&krbsrvname=k&max_protocol_version=latest&connect_timeout=1",
	} {
		want, err := pq.NewConfig(url)
		require.NoError(t, err)
		_, got := describe(t, url)
		for field, value := range reflect.ValueOf(want).Fields() {
			if field.IsExported() && field.Name != "TZ" { // which lib/pq never uses
				assert.Equal(t, value.Interface(), reflect.ValueOf(got).FieldByName(field.Name).Interface(), "%s of %s", field.Name, url)
			}
		}
	}
}

var badURLs = []string{
	"postgres://ann:hunter2/x@h/db", "postgres://ann:hunter2?x@h/db", "postgres://ann:1?hunter2=x@h/db", "postgres://ann:hunter2#@h/db",
	"postgres://ann:hunter2%@h/db", "postgres://h:99999/db", "postgres://h/db?sslmode=hunter2", "postgres://h/db?connect_timeout=hunter2",
	"postgres://h/db?pool_max_conns=0", "postgres://h/db?hunter2", "postgres://h/db?a%20b=1", "postgres://h/db?user=a&user=b", "postgres://h/a%00b",
	"postgres://h/db&password=hunter2?sslmode=disable", "postgres://h/db%3Fpassword%3Dhunter2", "postgres://ann%3Ahunter2@h/db",
	"postgres://ann%3Ahunter2%40h/db", "postgres://h&pass=hunter2", "postgres://h/db?user=ann?password=hunter2",
	"host=h password='a hunter2", "host=h password=a hunter2", `host=h password=hunter2\`, "host=h user= password=hunter2", "hunter2=1",
	"host=ann:hunter2@h", "host=h password=a sslhunter2=1", "host=h password=a port=hunter2", "host=h password=a service=hunter2",
	"host=h password= sslmode=verify-full", "host=h Password=hunter2", "host=h password=hunter2\xff",
}

func TestABadURLIsInvalidAndNotRepeated(t *testing.T) {
	for _, url := range badURLs {
		_, _, err := parse(url)
		require.ErrorIs(t, err, contracts.ErrInvalid, url)
		assert.NotContains(t, err.Error(), "hunter2", url)
	}
}

func FuzzAnEscapedPasswordIsReadBackAndNoURLPanics(f *testing.F) {
	for _, seed := range badURLs {
		f.Add(seed)
	}
	f.Add("\xff")
	f.Fuzz(func(t *testing.T, text string) {
		if _, _, err := parse(text); err != nil {
			require.ErrorIs(t, err, contracts.ErrInvalid)
		}
		for _, escaped := range []string{
			"postgres://" + url.UserPassword("ann", text).String() + "@h/db",
			"postgres://h/db?password=" + url.QueryEscape(text),
			"password = '" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(text) + "' host=h",
		} {
			if _, config, err := parse(escaped); text != "" && plaintext.Valid(text) {
				require.NoError(t, err)
				require.Equal(t, text, config.Password)
			}
		}
	})
}

// The password is a marker with any text around it. What is parsed goes into an error as it might at a server, so nothing is dialled.
func FuzzNoErrorShowsAPasswordThatLacksItsEscapes(f *testing.F) {
	quotedByItself := regexp.MustCompile(`(?s)^\s*'.*'\s`) // which is a well-formed string with a shorter password
	for _, before := range []string{"", "a ", "a@", "1/", "1?", "a#", "%", "a://", "a&", "a dbname=", "a&user=", "a' ", "'", "'a'", "a@b/c?d=", "1?user="} {
		for _, after := range []string{"", "=1", " b", "/c?d=e", "'", `=\`} {
			f.Add(before, after)
		}
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		const marker = "hunter2"
		password := before + marker + after
		forms := []string{
			"postgres://ann:%s@h/db", "postgresql+pg8000://ann:%s@h:1/db?sslmode=disable", "postgres://h/db?password=%s",
			"postgres://h/db?sslpassword=%s&user=ann", "host=h password=%s", "password=%s host=h", "sslpassword=%s host=h",
		}
		if strings.Count(password, "'") < 2 { // or else the string may be well formed, with another meaning
			forms = append(forms, "host=h password='%s' user=ann")
		}
		for _, form := range forms {
			if strings.Contains(form, "=%s") && quotedByItself.MatchString(password) {
				continue
			}
			s, _, err := parse(strings.Replace(form, "%s", password, 1))
			if err == nil {
				err = s.Secrets.Hide(fmt.Errorf("%v", []any{s.Hosts, s.User, s.Database, s.Passfile, s.Server, s.Direct, s.TLS}))
			}
			require.NotContains(t, fmt.Sprintf("%+v %#v", err, err), marker, form)
		}
	})
}

func TestASettingThatTheServerRefusesIsInvalid(t *testing.T) {
	for option, named := range map[string]string{"pasword=hunter2": "pasword", "work_mem=hunter2": "work_mem", "password=a&hunter2=1": "%26"} {
		_, err := open(t.Context(), storetest.Postgres(t)+"&"+option)
		require.ErrorIs(t, err, contracts.ErrInvalid)
		assert.ErrorContains(t, err, named)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestTLSIsRequiredUnlessSomethingSaysOtherwise(t *testing.T) {
	withoutEnvironment(t)
	services := filepath.Join(t.TempDir(), "services")
	require.NoError(t, os.WriteFile(services, []byte("[weak]\nsslmode=disable\n[strong]\nsslmode=verify-ca\n"), 0o600))
	t.Setenv("PGSERVICEFILE", services)
	for text, want := range map[string]string{
		"postgres://a/db":                              "require",
		"postgres://a,b/db":                            "require require",
		"postgres://a/db?sslmode=prefer":               "prefer",
		"postgres://a/db?sslrootcert=system":           "verify-full",
		"postgres:///db?host=/run":                     "disable",
		"postgres:///db?host=/run,b":                   "disable require",
		"postgres:///db?host=a,/run":                   "require disable",
		"postgres:///db?host=/run,b&sslmode=verify-ca": "disable verify-ca",
		"postgres:///db?host=/run,b&port=1,2":          "disable require",

		"postgres://a/db?ssl=false":                        "disable",
		"postgres://a/db?ssl=verify-ca&sslmode=require":    "verify-ca",
		"postgres://a/db?ssl=true&sslmode=verify-full":     "verify-full",
		"postgres://a/db?sslmode=prefer&sslaccept=strict":  "verify-full",
		"postgres://a/db?sslmode=require&sslmode=require":  "require",
		"postgres://a/db?service=weak":                     "disable",
		"postgres://a/db?service=weak&sslmode=verify-full": "verify-full",
		"postgres://a/db?service=strong&sslmode=disable":   "verify-ca",
		"service=strong":                                      "verify-ca",
		"service=weak sslmode=require":                        "require",
		"PGSSLMODE=disable|postgres://a/db":                   "disable",
		"PGSSLMODE=disable|postgres://a/db?ssl=true":          "require",
		"PGSSLMODE=no-verify|host=a":                          "require",
		"PGSSLMODE=verify-full|postgres://a/db?ssl=true":      "verify-full",
		"PGREQUIRESSL=1|host=a sslmode=prefer":                "require",
		"PGGSSENCMODE=disable|host=a channel_binding=disable": "require",
	} {
		t.Run(text, func(t *testing.T) {
			hosts, _ := describe(t, withVariable(t, text))
			for i, host := range hosts {
				hosts[i] = strings.Fields(host)[2]
			}
			assert.Equal(t, want, strings.Join(hosts, " "))
		})
	}
}

// withVariable sets the variable of NAME=value|string, and returns the string.
func withVariable(t *testing.T, text string) string {
	variable, rest, ok := strings.Cut(text, "|")
	if !ok {
		return text
	}
	name, value, _ := strings.Cut(variable, "=")
	t.Setenv(name, value)
	return rest
}

func TestWhatCannotBeHonouredIsRefusedByName(t *testing.T) {
	withoutEnvironment(t)
	for _, options := range []string{
		"channel_binding=require", "channel_binding=require channel_binding=disable", "channel_binding=disable channel_binding=require",
		"sslmode=verify-full sslmode=disable", "ssl=true sslmode=disable", "sslaccept=strict sslmode=disable", "SSLMODE=verify-full",
		"gssencmode=require", "require_auth=scram-sha-256", "requirepeer=postgres", "sslcertmode=require", "sslpassword=a", "sslidentity=a.p12",
		"sslcrl=a.crl", "sslrootcert=missing.crt", "sslrootcert=system sslmode=require", "sslnegotiation=direct sslmode=prefer",
		"sslfactory=a", "tls=true", "x-tls-ca=a", "ssl_min_protocol_version=TLSv9", "oauth_issuer=a", "client_encoding=LATIN1",
		"schema=a search_path=b", "pool_max_conns=2 connection_limit=1", "pool_min_conns=17", "keepalives_idle=soon", "hostaddr=::1,::2",
		"PGCHANNELBINDING=require|", "PGGSSENCMODE=require|", "PGREQUIREAUTH=md5|", "PGREQUIREPEER=a|", "PGSSLCERTMODE=require|",
		"PGREQUIRESSL=1|sslmode=disable", "PGSSLMINPROTOCOLVERSION=TLSv9|",
	} {
		t.Run(options, func(t *testing.T) {
			name, _, _ := strings.Cut(options, "=")
			options := withVariable(t, options)
			for _, text := range []string{"host=h " + options, "postgres://ann:pw@h/db?" + strings.ReplaceAll(options, " ", "&")} {
				_, _, err := parse(text)
				require.ErrorIs(t, err, contracts.ErrInvalid, text)
				assert.ErrorContains(t, err, name)
			}
		})
	}
}
