package myurl

import (
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	cs "github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/serverurl"
)

const defaultConnectTimeout = 5 * time.Second

// parser holds the settings while options are applied, and what only [parser.finish] can make sense of.
type parser struct {
	Settings
	config               *mysql.Config // what all hosts have in common
	hosts, ports, socket string
	tls                  tlsOptions
}

func newParser() *parser {
	p := &parser{Settings: Settings{Pool: serverurl.DefaultPool}, config: mysql.NewConfig()}
	p.config.Net = "tcp"
	return p
}

func (p *parser) rules() cs.Table {
	c, anySwitch := p.config, cs.Bool(new(bool))
	return slices.Concat(p.tls.rules(), serverurl.PoolRules(&p.Pool), cs.Table{
		cs.For("host", cs.Text(&p.hosts)),
		cs.For("port", cs.Text(&p.ports)),
		cs.For("protocol", cs.OneOf(&c.Net, "tcp tcp4 tcp6")),
		cs.For("socket unix_socket socketPath", cs.Text(&p.socket)),
		cs.For("dbname", cs.Text(&c.DBName)),
		cs.For("database", cs.Text(&c.DBName)), // overrides a URL's path
		cs.For("user", cs.Text(&c.User)),
		cs.For("password", cs.Text(&c.Passwd)),
		cs.For("lock_timeout", p.setLockTimeout),
		cs.For("statement_cache_capacity statement_cache_size prepared_statement_cache_size prepStmtCacheSize", cs.Count(&p.Statements)),

		// go-sql-driver
		cs.For("timeout", cs.Duration(&c.Timeout)),
		cs.For("readTimeout", cs.Duration(&c.ReadTimeout)),
		cs.For("writeTimeout", cs.Duration(&c.WriteTimeout)),
		cs.For("allowAllFiles", cs.Bool(&c.AllowAllFiles)),
		cs.For("allowCleartextPasswords", cs.Bool(&c.AllowCleartextPasswords)),
		cs.For("allowNativePasswords", cs.Bool(&c.AllowNativePasswords)),
		cs.For("allowOldPasswords", cs.Bool(&c.AllowOldPasswords)),
		cs.For("serverPubKey", cs.Text(&c.ServerPubKey)),
		cs.For("connectionAttributes", cs.Text(&c.ConnectionAttributes)),
		cs.For("compress useCompression", p.setCompression),
		cs.For("charset encoding characterEncoding", checkCharsets),
		cs.For("collation connectionCollation", checkCollation),
		cs.For("columnsWithAlias", cs.Fixed(false, "columns are matched to fields by their own names")),
		cs.For("tinyInt1IsBool", cs.Fixed(false, "a TINYINT(1) can hold other numbers, and reads into a bool without it")),
		// These three are for raw SQL. A repository spells and reads its times itself.
		cs.For("parseTime", cs.Bool(&c.ParseTime)),
		cs.For("loc", p.setLocation),
		cs.For("timeTruncate", p.setTimeTruncate),
		// The adapter decides these.
		cs.For("clientFoundRows", anySwitch),
		cs.For("interpolateParams", anySwitch),
		cs.For("multiStatements", anySwitch),
		cs.For("checkConnLiveness", anySwitch),
		cs.For("rejectReadOnly", anySwitch),
		cs.For("maxAllowedPacket", cs.Int(new(int), 0, math.MaxInt32)),

		// Prisma, SQLAlchemy and Rails
		cs.For("connect_timeout", cs.Units(&c.Timeout, time.Second)),
		cs.For("socket_timeout read_timeout", cs.Units(&c.ReadTimeout, time.Second)),
		cs.For("socket_timeout write_timeout", cs.Units(&c.WriteTimeout, time.Second)),
		cs.For("pool", cs.Int(&p.Pool.Size, 1, math.MaxInt16)),
		cs.For("init_command", cs.Refused("give each variable as an option of its own")),

		// Connector/J and mysql2
		cs.For("connectTimeout", cs.Units(&c.Timeout, time.Millisecond)),
		cs.For("socketTimeout", cs.Units(&c.ReadTimeout, time.Millisecond)),
		cs.For("sessionVariables", cs.Refused("give each variable as an option of its own")),
		cs.For("createDatabaseIfNotExist", cs.Fixed(false, "the adapter creates no database")),
		cs.For("allowPublicKeyRetrieval", cs.Fixed(true, "without TLS the driver asks for the key; use ssl-mode=VERIFY_IDENTITY or serverPubKey")),
		cs.For("serverTimezone connectionTimeZone timezone", cs.Only("UTC Z GMT Etc/UTC +00:00", "times are stored in UTC")),

		// What these ask for holds anyway, or means nothing outside their own tools.
		cs.For("reconnect", cs.Ignored), cs.For("autoReconnect", cs.Ignored), cs.For("useUnicode use_unicode", cs.Ignored),
		cs.For("cachePrepStmts", cs.Ignored), cs.For("useServerPrepStmts", cs.Ignored), cs.For("prepStmtCacheSqlLimit", cs.Ignored),
		cs.For("rewriteBatchedStatements", cs.Ignored), cs.For("binary_prefix", cs.Ignored), cs.For("serverVersion", cs.Ignored),
		cs.For("zeroDateTimeBehavior", cs.Ignored), cs.For("useLegacyDatetimeCode", cs.Ignored), cs.For("useJDBCCompliantTimezoneShift", cs.Ignored),
	})
}

// setLockTimeout takes what PostgreSQL's setting of that name does.
func (p *parser) setLockTimeout(value string) error {
	withUnit := strings.NewReplacer(" ", "", "min", "m").Replace(value)
	if cs.Units(&p.LockTimeout, time.Millisecond)(value) != nil && cs.Duration(&p.LockTimeout)(withUnit) != nil {
		return errors.New("must be a number of milliseconds, or a duration such as 5s")
	}
	return nil
}

func (p *parser) setCompression(value string) error {
	on := false
	if err := cs.Bool(&on)(value); err != nil {
		return err
	}
	return p.config.Apply(mysql.EnableCompression(on))
}

func (p *parser) setLocation(name string) (err error) {
	if p.config.Loc, err = time.LoadLocation(name); err != nil {
		return errors.New("must be Local, UTC, or a time zone that this machine knows")
	}
	return nil
}

func (p *parser) setTimeTruncate(value string) error {
	var step time.Duration
	if err := cs.Duration(&step)(value); err != nil {
		return err
	}
	return p.config.Apply(mysql.TimeTruncate(step))
}

const goStrings = "that is the encoding of Go's strings"

// checkCharsets goes by the first of a list, since the others are for servers that lack it.
func checkCharsets(list string) error {
	first, _, _ := strings.Cut(list, ",")
	return cs.Only("utf8mb4 utf8mb3 utf8 UTF-8", goStrings)(first)
}

func checkCollation(name string) error {
	if charset, _, _ := strings.Cut(name, "_"); checkCharsets(charset) != nil {
		return errors.New("must be one of utf8mb4: " + goStrings)
	}
	return nil
}
