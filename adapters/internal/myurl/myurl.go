// Package myurl reads the connection strings of MySQL and MariaDB: a URL, or go-sql-driver's own DSN, bare or after a scheme.
// It makes that driver's configuration, but leaves none of the reading to it, since its errors repeat the string. Its invariants:
//
//   - An option has one rule, in either form. A name without a rule is a variable for the server.
//   - An option that asks for security is in the result or is refused. None is left to the server.
//   - The environment and the user's option files have no say.
package myurl

import (
	"cmp"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/serverurl"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// These are the driver's.
const (
	defaultHost = "127.0.0.1"
	defaultPort = "3306"
)

// Settings are what a connection string asks for.
type Settings struct {
	// Hosts has a configuration for each server that the string names. Timeout is for the whole of an attempt to connect.
	Hosts []*mysql.Config

	Pool sqlconn.PoolOptions
	// Statements is the most that a connection may keep prepared, or nil.
	Statements *int
	// LockTimeout is zero if it is not set.
	LockTimeout time.Duration

	// Secrets must be hidden in each error of an attempt to connect.
	Secrets connstring.Secrets
}

var (
	// dsn matches user:password@network(address)/database?options. Nothing in its password is escaped.
	dsn      = regexp.MustCompile(`(?s)^(?:(.*)@)?([\w-]*)\(([^()]*)\)(?:/([^/?]*))?(?:\?(.*))?$`)
	hostName = regexp.MustCompile(`^[\pL\pN_.-]+$`)
	// aboutSecurity matches the names of the options that ask for security, in all tools' spellings.
	aboutSecurity = regexp.MustCompile(`(?i)(^|[_-]|use|require|enabled?)(ssl|tls)|^require|cert(ificate)?($|[^a-z]|key)|secure|encrypt|auth|(key|trust)store|public_?key|kerberos|gss`)
)

// Parse reads a connection string. It opens no connection.
func Parse(text string) (*Settings, error) {
	if _, rest, isURL := connstring.CutScheme(text); isURL {
		text = rest
	}
	given, err := split(text)
	if err != nil {
		return nil, err
	}
	if err := serverurl.CheckParts(given); err != nil {
		return nil, err
	}
	p := newParser()
	table := p.rules()
	unknown, err := table.Apply(given)
	if err != nil {
		return nil, err
	}
	if err := p.passToServer(unknown); err != nil {
		return nil, err
	}
	p.Secrets = table.Secrets(given)
	if err := p.finish(); err != nil {
		return nil, err
	}
	return &p.Settings, nil
}

// split returns the parts of either form as options, under the names that [serverurl.Split] gives them.
func split(text string) ([]connstring.Option, error) {
	match := dsn.FindStringSubmatch(text)
	if match == nil {
		return serverurl.Split(text, defaultPort)
	}
	credentials, network, address, query := match[1], cmp.Or(match[2], "tcp"), match[3], match[5]
	options, err := connstring.Query(query)
	if err != nil {
		return nil, err
	}
	user, password, _ := strings.Cut(credentials, ":")
	database, err := url.PathUnescape(match[4])
	if err != nil || strings.ContainsAny(match[4], "@&=") || strings.ContainsAny(user, "/?") {
		return nil, connstring.Malformed("has a user or a database that runs into another part")
	}
	var socket, hosts, ports string
	switch network {
	case "unix":
		socket, network = cmp.Or(address, "/tmp/mysql.sock"), ""
	case "tcp", "tcp4", "tcp6":
		if hosts, ports, err = serverurl.SplitHosts(address, defaultPort); err != nil {
			return nil, err
		}
	default:
		return nil, connstring.Malformed("names a network other than tcp and unix; for a dialer of your own, use mysql.FromDB")
	}
	for _, part := range [][2]string{
		{"user", user}, {"password", password}, {"dbname", database}, {"protocol", network}, {"host", hosts}, {"port", ports}, {"socket", socket},
	} {
		if part[1] != "" && serverurl.ValueOf(options, part[0]) == "" { // an option overrides the part
			options = append(options, connstring.Option{Name: part[0], Value: part[1]})
		}
	}
	if strings.Contains(query, "@") { // the address may be a piece of a password, with the real one after it
		connstring.Suspect(options)
	}
	return options, nil
}

// passToServer takes the options that have no rule. As for the driver, a value is SQL.
func (p *parser) passToServer(options []connstring.Option) error {
	for _, o := range options {
		switch {
		case aboutSecurity.MatchString(o.Name):
			return o.Unknown("ask for TLS with ssl-mode, ssl-ca, ssl-cert and ssl-key")
		case o.IsPassword():
			return o.Unknown("the password's option is password")
		case o.IsForMigrations():
		case o.Value == "" || strings.ContainsAny(o.Name, ".-"):
			return o.Unknown("a variable of the server's is given as name=value")
		default:
			_ = p.config.Apply(mysql.AddParam(o.Name, o.Value)) // it never fails
		}
	}
	return nil
}

// finish makes each host's configuration.
func (p *parser) finish() error {
	addresses, err := p.addresses()
	if err != nil {
		return err
	}
	if err := p.tls.settle(); err != nil {
		return err
	}
	p.config.Timeout = cmp.Or(p.config.Timeout, defaultConnectTimeout)
	for _, address := range addresses {
		c := p.config.Clone()
		c.Addr = address
		if err := p.tls.configure(c); err != nil {
			return err
		}
		if _, err := mysql.NewConnector(c); err != nil { // nothing else is left for it to refuse
			return invalid("serverPubKey", "names no key that was given to the driver's RegisterServerPubKey")
		}
		p.Hosts = append(p.Hosts, c)
	}
	return serverurl.CheckPool(p.Pool)
}

// addresses lines up the lists of hosts and ports. A single port serves all hosts. A socket takes the place of one host.
func (p *parser) addresses() (all []string, err error) {
	hosts, ports := strings.Split(p.hosts, ","), strings.Split(p.ports, ",")
	if strings.HasPrefix(p.hosts, "/") && p.socket == "" {
		p.socket = p.hosts
	}
	switch {
	case p.socket != "" && len(hosts) > 1:
		return nil, invalid("socket", "cannot be given together with several hosts")
	case p.socket != "":
		p.config.Net = "unix"
		return []string{strings.TrimSuffix(strings.TrimPrefix(p.socket, "("), ")")}, nil // MySQL Shell puts a path in parentheses
	case len(ports) > 1 && len(ports) != len(hosts):
		return nil, invalid("port", "needs one number, or one for each host")
	}
	for i, host := range hosts {
		host = cmp.Or(strings.TrimSpace(host), defaultHost)
		port := cmp.Or(ports[min(i, len(ports)-1)], defaultPort)
		if _, err := strconv.ParseUint(port, 10, 16); err != nil {
			return nil, invalid("port", "must be a number up to 65535")
		}
		// A failure to connect would repeat the name.
		if _, err := netip.ParseAddr(host); err != nil && !hostName.MatchString(host) {
			return nil, connstring.Malformed("has a host that runs into another part")
		}
		if address := net.JoinHostPort(host, port); !slices.Contains(all, address) {
			all = append(all, address)
		}
	}
	return all, nil
}

func invalid(name, problem string) error { return connstring.Option{Name: name}.Invalid(problem) }
