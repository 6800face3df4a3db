// Package pgurl reads PostgreSQL's connection strings, as URLs or as libpq's keywords, together with
// the PG… environment variables and the service file. It imports no driver. Its invariants:
//
//   - An option has one rule, whichever of those it comes from. A name without a rule is a setting for the server.
//   - An option that asks for security is in the result or is refused. None is left to the server, which a pooler may keep from seeing it.
package pgurl

import (
	"cmp"
	"net"
	"os"
	"os/user"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/serverurl"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Settings are what a connection string asks of a driver.
type Settings struct {
	Hosts []Host
	// Target is target_session_attrs, or "".
	Target string
	// RandomHosts means that each connection starts with another of the hosts.
	RandomHosts bool

	Database, User, Password, Passfile string
	TLS                                TLS

	// Server holds the settings that a connection starts with.
	Server map[string]string
	// Direct holds more of them, which are left out if a pooler refuses them.
	Direct map[string]string
	// Schema is the one that names must resolve in, or "". Direct asks for it, so a pooler may leave it unset.
	Schema string

	// ConnectTimeout is for each host. The others are zero if they are not set.
	ConnectTimeout, SocketTimeout, TCPUserTimeout, PingTimeout time.Duration
	KeepAlive                                                  net.KeepAliveConfig

	Pool sqlconn.PoolOptions
	// Pooled means that the string says there is a pooler in the way.
	Pooled bool
	// Statements is the most that a connection may keep prepared, or nil.
	Statements *int

	// Secrets must be hidden in each error of an attempt to connect.
	Secrets connstring.Secrets
}

var (
	// aboutSecurity matches the names of the options that ask for security, in all tools' spellings.
	aboutSecurity = regexp.MustCompile(`^(?i)(x-)?(ssl|tls|gss|require|channel_?binding)[^.]*$`)
	// forOthers matches the options that only Supabase's own tools and JavaScript drivers read.
	forOthers = regexp.MustCompile(`^(supa|workaround|uselibpqcompat)$`)
)

// Parse reads a connection string. The driver brings the rules of its own options, and of those that not every
// driver can honour: channel_binding, require_auth, sslpassword, sslcertmode, Kerberos and the protocol's version.
func Parse(text string, driver connstring.Table) (*Settings, error) {
	p := newParser()
	table := slices.Concat(p.rules(), driver)
	_, rest, isURL := connstring.CutScheme(text)
	var given []connstring.Option
	var err error
	if isURL {
		given, err = serverurl.Split(rest, defaultPort)
	} else {
		given, err = splitKeywords(text, table.Knows)
	}
	if err != nil {
		return nil, err
	}
	if err := serverurl.CheckParts(given); err != nil {
		return nil, err
	}
	service, err := readService(given)
	if err != nil {
		return nil, err
	}
	// A later source overrides an earlier one. libpq puts the string last, but for
	// a URL lib/pq's order holds, so that it keeps leading to the database that it always has.
	sources := [][]connstring.Option{table.Environment(), service, given}
	if isURL {
		sources[1], sources[2] = given, service
	}
	for _, options := range sources {
		unknown, err := table.Apply(options)
		if err == nil {
			err = p.passToServer(unknown)
		}
		if err != nil {
			return nil, err
		}
	}
	p.Secrets = table.Secrets(given)
	if err := p.finish(serverurl.ValueOf(given, "sslmode")); err != nil {
		return nil, err
	}
	return &p.Settings, nil
}

// passToServer takes the options that have no rule.
func (p *parser) passToServer(options []connstring.Option) error {
	for _, o := range options {
		isCustom := strings.Contains(o.Name, ".")
		switch {
		case aboutSecurity.MatchString(o.Name) && !strings.EqualFold(o.Name, "ssl_renegotiation_limit"): // a setting of the server's
			return o.Unknown("ask for TLS with sslmode, sslrootcert, sslcert and sslkey")
		case o.IsPassword() && !isCustom:
			return o.Unknown("the password's option is password")
		case !forOthers.MatchString(o.Name) && !o.IsForMigrations():
			p.Server[o.Name] = o.Value
		}
	}
	return nil
}

// finish fills in the defaults, and applies the rules that concern several options. The mode is the string's own sslmode.
func (p *parser) finish(mode string) (err error) {
	if p.Hosts, err = p.addresses.hosts(); err != nil {
		return err
	}
	if p.TLS, err = p.tls.settle(mode, p.Hosts); err != nil {
		return err
	}
	if p.User = cmp.Or(p.User, os.Getenv("USER")); p.User == "" {
		current, err := user.Current()
		if err != nil {
			return invalid("user", "is needed, since the process has no user name")
		}
		p.User = current.Username[strings.LastIndex(current.Username, `\`)+1:] // without a Windows domain
	}
	if p.ConnectTimeout <= 0 {
		p.ConnectTimeout = defaultConnectTimeout
	}
	if name := cmp.Or(p.Server["application_name"], p.fallbackName); name != "" {
		p.Server["application_name"] = name
	}
	for name := range p.Server {
		if p.Schema != "" && strings.EqualFold(name, "search_path") {
			return invalid("schema", "cannot be given together with search_path")
		}
	}
	return serverurl.CheckPool(p.Pool)
}

func invalid(name, problem string) error { return connstring.Option{Name: name}.Invalid(problem) }
