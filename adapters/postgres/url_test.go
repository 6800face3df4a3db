package postgres

import (
	"fmt"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestAURLMayNameSeveralHosts(t *testing.T) {
	config, pool, err := parseURL(`postgres://ann:p%2F%27%5C%20w@a:1,[::1],b:3/my%20db?pool_max_conns=3&search_path=x,y`)
	require.NoError(t, err)
	var addresses []string
	for _, host := range newCluster(config).hosts {
		addresses = append(addresses, fmt.Sprint(host.Host, " ", host.Port))
	}
	assert.Equal(t, []string{"a 1", "::1 5432", "b 3"}, addresses)
	assert.Equal(t, []any{"ann", `p/'\ w`, "my db", "x,y", 3}, []any{config.User, config.Password, config.Database, config.Runtime["search_path"], pool.Size})
}

var badURLs = []string{
	"postgres://ann:hunter2/x@h/db", "postgres://ann:hunter2?x@h/db", "postgres://ann:1?hunter2=x@h/db", "postgres://ann:hunter2#@h/db",
	"postgres://ann:hunter2%@h/db", "postgres://h:99999/db", "postgres://h/db?sslmode=hunter2", "postgres://h/db?connect_timeout=hunter2",
	"postgres://h/db?pool_max_conns=0", "postgres://h/db?hunter2", "postgres://h/db?a%20b=1", "postgres://h/db?user=a&user=b", "postgres://h/a%00b",
	"postgres://h/db&password=hunter2?sslmode=disable", "postgres://h/db%3Fpassword%3Dhunter2", "postgres://ann%3Ahunter2@h/db",
	"postgres://ann%3Ahunter2%40h/db", "postgres://h&pass=hunter2", "postgres://h/db?user=ann?password=hunter2",
}

func TestABadURLIsInvalidAndNotRepeated(t *testing.T) {
	for _, url := range badURLs {
		_, _, err := parseURL(url)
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
		if _, _, err := parseURL(text); err != nil {
			require.ErrorIs(t, err, contracts.ErrInvalid)
		}
		if config, _, err := parseURL("postgres://" + url.UserPassword("ann", text).String() + "@h/db"); err == nil && text != "" {
			require.Equal(t, text, config.Password)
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
	modes := func(url string) (modes string) {
		config, _, err := parseURL(url)
		require.NoError(t, err)
		for _, host := range newCluster(config).hosts {
			modes += string(host.SSLMode) + " "
		}
		return strings.TrimSpace(modes)
	}
	t.Setenv("PGSSLMODE", "") // to have it restored
	require.NoError(t, os.Unsetenv("PGSSLMODE"))
	for url, want := range map[string]string{
		"postgres://a/db":                              "require",
		"postgres://a,b/db":                            "require require",
		"postgres://a/db?sslmode=prefer":               "prefer",
		"postgres://a/db?sslrootcert=system":           "verify-full",
		"postgres:///db?host=/run":                     "disable",
		"postgres:///db?host=/run,b":                   "disable require",
		"postgres:///db?host=a,/run":                   "require disable",
		"postgres:///db?host=/run,b&sslmode=verify-ca": "disable verify-ca",
		"postgres:///db?host=/run,b&port=1,2":          "disable require",
	} {
		assert.Equal(t, want, modes(url), url)
	}
	t.Setenv("PGSSLMODE", "disable")
	assert.Equal(t, "disable", modes("postgres://a/db"))
}
