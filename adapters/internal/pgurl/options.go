package pgurl

import (
	"errors"
	"math"
	"net"
	"slices"
	"strings"
	"time"

	cs "github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/serverurl"
)

const (
	defaultConnectTimeout = 5 * time.Second
	// The bounds that Linux sets on keepalives.
	maxKeepAliveSeconds, maxKeepAliveCount = 32767, 127
)

// parser holds the settings while options are applied, and what only [parser.finish] can make sense of.
type parser struct {
	Settings
	addresses    addresses
	tls          tlsOptions
	fallbackName string
}

func newParser() *parser {
	return &parser{tls: tlsOptions{TLS: TLS{SNI: true}}, Settings: Settings{
		Server: map[string]string{}, Direct: map[string]string{},
		KeepAlive: net.KeepAliveConfig{Enable: true},
		Pool:      serverurl.DefaultPool,
	}}
}

func (p *parser) rules() cs.Table {
	return slices.Concat(p.tls.rules(), serverurl.PoolRules(&p.Pool), cs.Table{
		// libpq
		cs.For("host $PGHOST", cs.Text(&p.addresses.names)),
		cs.For("hostaddr $PGHOSTADDR", cs.Text(&p.addresses.numbers)),
		cs.For("port $PGPORT", cs.Text(&p.addresses.ports)),
		cs.For("dbname $PGDATABASE", cs.Text(&p.Database)),
		cs.For("database", cs.Text(&p.Database)), // overrides a URL's path
		cs.For("user $PGUSER", cs.Text(&p.User)),
		cs.For("password $PGPASSWORD", cs.Text(&p.Password)),
		cs.For("passfile $PGPASSFILE", cs.Text(&p.Passfile)),
		cs.For("service", cs.Ignored), // readService has taken these two
		cs.For("servicefile", cs.Ignored),
		cs.For("target_session_attrs $PGTARGETSESSIONATTRS", cs.OneOf(&p.Target, "any read-write read-only primary standby prefer-standby")),
		cs.For("load_balance_hosts $PGLOADBALANCEHOSTS", p.setBalancing),
		cs.For("options $PGOPTIONS", p.serverSetting("options")),
		cs.For("application_name $PGAPPNAME", p.serverSetting("application_name")),
		cs.For("fallback_application_name", cs.Text(&p.fallbackName)),
		cs.For("client_encoding $PGCLIENTENCODING", checkEncoding),
		cs.For("datestyle $PGDATESTYLE", checkDateStyle),
		cs.For("connect_timeout $PGCONNECT_TIMEOUT", seconds(&p.ConnectTimeout, math.MinInt32, math.MaxInt32)),
		cs.For("keepalives", cs.Bool(&p.KeepAlive.Enable)),
		cs.For("keepalives_idle", seconds(&p.KeepAlive.Idle, 0, maxKeepAliveSeconds)),
		cs.For("keepalives_interval", seconds(&p.KeepAlive.Interval, 0, maxKeepAliveSeconds)),
		cs.For("keepalives_count", cs.Int(&p.KeepAlive.Count, 0, maxKeepAliveCount)),
		cs.For("tcp_user_timeout", p.setTCPUserTimeout),

		// pgx, and Prisma or SQLAlchemy where they mean the same
		cs.For("pool_ping_timeout", cs.Duration(&p.PingTimeout)),
		cs.For("statement_cache_capacity statement_cache_size prepared_statement_cache_size", cs.Count(&p.Statements)),
		cs.For("description_cache_capacity", cs.Count(new(*int))), // none is kept
		cs.For("default_query_exec_mode", p.preparesIf("cache_statement", "cache_describe describe_exec exec simple_protocol")),
		cs.For("statement_cache_mode", p.preparesIf("prepare", "describe")),
		cs.For("prefer_simple_protocol", p.preparesIf("false 0", "true 1")),

		// Prisma
		cs.For("schema", p.setSchema),
		cs.For("pgbouncer", cs.Bool(&p.Pooled)),
		cs.For("socket_timeout", cs.Units(&p.SocketTimeout, time.Second)),
	})
}

func seconds(to *time.Duration, least, most int) cs.Setter {
	return func(value string) error {
		var n int
		err := cs.Int(&n, least, most)(value)
		*to = time.Duration(n) * time.Second
		return err
	}
}

func (p *parser) serverSetting(name string) cs.Setter {
	return func(value string) error {
		if p.Server[name] = value; value == "" {
			delete(p.Server, name)
		}
		return nil
	}
}

func (p *parser) setBalancing(value string) error {
	err := cs.OneOf(&value, "disable random")(value)
	p.RandomHosts = value == "random"
	return err
}

// checkEncoding reads the name as the server does, by its letters and digits.
func checkEncoding(value string) error {
	name := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
			return r
		}
		return -1
	}, strings.ToLower(value))
	return cs.Only("UTF8 unicode", "that is the encoding of Go's strings")(name)
}

func checkDateStyle(value string) error {
	return cs.Only("ISO ISO,MDY", "the adapter reads no other")(strings.ReplaceAll(value, " ", ""))
}

// setTCPUserTimeout sets both ends of a connection, since the server has a setting of that name too. It may have the server's units.
func (p *parser) setTCPUserTimeout(value string) error {
	p.Direct["tcp_user_timeout"] = value
	withUnit := strings.NewReplacer(" ", "", "min", "m").Replace(value)
	if cs.Units(&p.TCPUserTimeout, time.Millisecond)(value) != nil && cs.Duration(&p.TCPUserTimeout)(withUnit) != nil {
		return errors.New("must be a number of milliseconds")
	}
	return nil
}

// preparesIf takes the values of an option that let statements stay prepared, and those that do not.
func (p *parser) preparesIf(yes, no string) cs.Setter {
	return func(value string) error {
		if cs.OneOf(&value, no)(value) == nil {
			p.Statements = new(0)
		}
		return cs.OneOf(&value, yes+" "+no)(value)
	}
}

func (p *parser) setSchema(name string) error {
	if name == "" {
		return errors.New("needs a name")
	}
	p.Schema, p.Direct["search_path"] = name, pgtext.QuoteIdentifier(name)
	return nil
}
