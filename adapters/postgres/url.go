package postgres

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/postgres/internal/wire"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/plaintext"
)

const defaultConnectTimeout = 5 * time.Second

var (
	optionName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.]*$`)
	quotedText = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)
	// passwordOption also finds one that has run into another part of a URL.
	passwordOption = regexp.MustCompile(`(?i)(password|passwd|pwd)\s*=`)
	dsnEscaper     = strings.NewReplacer(`\`, `\\`, `'`, `\'`)
)

// badURL takes no part of the URL: where a password has a character that needs
// escaping, any part may be a piece of it.
func badURL(problem string) error {
	return fmt.Errorf("%w: the PostgreSQL URL %s (in a password, write / ? # @ & %% as %%2F %%3F %%23 %%40 %%26 %%25)", contracts.ErrInvalid, problem)
}

// parseURL does not leave the URL to lib/pq, which misreads a list of hosts and repeats the URL in its errors.
func parseURL(raw string) (config pq.Config, pool sqlconn.PoolOptions, err error) {
	options, err := splitURL(raw)
	if err != nil {
		return config, pool, err
	}
	if pool, err = takePoolOptions(options); err != nil {
		return config, pool, err
	}
	var dsn strings.Builder
	for _, name := range slices.Sorted(maps.Keys(options)) {
		if options[name] != "" {
			fmt.Fprintf(&dsn, "%s='%s' ", name, dsnEscaper.Replace(options[name]))
		}
	}
	if config, err = configure(dsn.String(), options["sslmode"] != ""); err != nil {
		return config, pool, fmt.Errorf("%w: URL option: %s", contracts.ErrInvalid, withoutValues(err.Error(), options))
	}
	if config.ConnectTimeout <= 0 {
		config.ConnectTimeout = defaultConnectTimeout
	}
	return config, pool, nil
}

// configure returns settings whose sslmode is the one for the hosts that are not Unix sockets.
func configure(dsn string, statesTLS bool) (pq.Config, error) {
	config, err := withTLS(dsn, statesTLS)
	if err == nil && wire.OnUnixSocket(config) && len(config.Multi) > 0 {
		// lib/pq has turned TLS off for all hosts, for the sake of the first.
		others, err := withTLS(dsn+"host=localhost port=5432 ", statesTLS)
		config.SSLMode = others.SSLMode
		return config, err
	}
	return config, err
}

// withTLS falls back on require, and not on lib/pq's default, which differs between releases.
func withTLS(dsn string, stated bool) (pq.Config, error) {
	config, err := pq.NewConfig(dsn)
	// A service file that says prefer looks like the default, but lib/pq lets it override the URL.
	if !stated && os.Getenv("PGSSLMODE") == "" && (err != nil || config.SSLMode == "" || config.SSLMode == pq.SSLModePrefer) {
		return pq.NewConfig(dsn + "sslmode=require")
	}
	return config, err
}

// withoutValues keeps, of all that a message quotes, only the names of options.
func withoutValues(message string, options map[string]string) string {
	return quotedText.ReplaceAllStringFunc(message, func(quoted string) string {
		for _, value := range options {
			if value != "" && strings.Contains(value, strings.Trim(quoted, `"`)) {
				return "this"
			}
		}
		return quoted
	})
}

// splitURL returns a URL's parts under lib/pq's names.
func splitURL(raw string) (map[string]string, error) {
	_, rest, _ := strings.Cut(raw, "://")
	rest, query, _ := strings.Cut(rest, "?")
	authority, path, _ := strings.Cut(rest, "/")
	at := strings.LastIndex(authority, "@")
	user, password, _ := strings.Cut(authority[:max(at, 0)], ":")
	if strings.Contains(raw, "#") || strings.Contains(path, "@") {
		return nil, badURL("has a # or an @ out of place")
	}
	hosts, ports, err := splitHosts(authority[at+1:])
	if err != nil {
		return nil, err
	}
	options := map[string]string{"user": user, "password": password, "dbname": path, "host": hosts, "port": ports}
	for name, escaped := range options {
		if options[name], err = url.PathUnescape(escaped); err != nil {
			return nil, badURL("has a bad % escape")
		}
	}
	if strings.ContainsAny(path, "&=") || strings.Contains(options["user"], ":") || hasStrayText(options["host"]) {
		return nil, badURL("has a user, host or database that runs into another part")
	}
	values, err := url.ParseQuery(query)
	if err != nil {
		return nil, badURL("has options that cannot be read")
	}
	for name, given := range values {
		mayHoldAt := slices.Contains([]string{"user", "password", "host"}, name) || at >= 0 && path != ""
		if !optionName.MatchString(name) || len(given) > 1 || strings.Contains(given[0], "@") && !mayHoldAt {
			return nil, badURL("has an option that is malformed or given twice")
		}
		if given[0] == "" {
			return nil, badURL("has an option without a value")
		}
		options[name] = given[0]
	}
	for name, value := range options {
		if !plaintext.Valid(value) { // lib/pq would replace the bad bytes
			return nil, badURL("holds a NUL or invalid UTF-8")
		}
		if !strings.HasSuffix(name, "password") && passwordOption.MatchString(value) {
			return nil, badURL("has a password inside another part")
		}
	}
	return options, nil
}

// hasStrayText reports whether a list of hosts holds what no address does, and a failure to connect would repeat.
func hasStrayText(hosts string) bool {
	return slices.ContainsFunc(strings.Split(hosts, ","), func(host string) bool {
		if strings.HasPrefix(host, "/") || strings.HasPrefix(host, "@") { // a socket
			return false
		}
		_, err := netip.ParseAddr(host)
		return err != nil && strings.ContainsAny(host, ":@&=;")
	})
}

// splitHosts turns a:1,b:2 into a,b and 1,2.
func splitHosts(list string) (hosts, ports string, err error) {
	var allHosts, allPorts []string
	anyPort := false
	for address := range strings.SplitSeq(list, ",") {
		host, port := strings.Trim(address, "[]"), ""
		if strings.Contains(address, ":") && !strings.HasSuffix(address, "]") {
			host, port, err = net.SplitHostPort(address)
			if _, bad := strconv.ParseUint(cmp.Or(port, "0"), 10, 16); err != nil || bad != nil {
				return "", "", badURL("has a bad host or port")
			}
		}
		anyPort = anyPort || port != ""
		allHosts, allPorts = append(allHosts, host), append(allPorts, cmp.Or(port, "5432"))
	}
	if !anyPort {
		allPorts = nil
	}
	return strings.Join(allHosts, ","), strings.Join(allPorts, ","), nil
}
