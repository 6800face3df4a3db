package pgurl

import (
	"cmp"
	"os"
	"slices"
	"strings"

	cs "github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/serverurl"
)

// Mode is an sslmode. Besides libpq's, it may be lib/pq's pqgo-NAME, which stands for a configuration that the application has registered.
type Mode string

// libpq's modes.
const (
	Disable    Mode = "disable"
	Allow      Mode = "allow"
	Prefer     Mode = "prefer"
	Require    Mode = "require"
	VerifyCA   Mode = "verify-ca"
	VerifyFull Mode = "verify-full"
)

// IsCustom reports that the mode is not one of libpq's.
func (m Mode) IsCustom() bool { return strings.HasPrefix(string(m), "pqgo-") }

// strength orders modes by what they guarantee. Of a custom one, only encryption is known.
func (m Mode) strength() int {
	if m.IsCustom() {
		m = Require
	}
	return slices.Index([]Mode{Disable, Allow, Prefer, Require, VerifyCA, VerifyFull}, m)
}

func (m *Mode) set(value string) error {
	switch *m = Mode(value); {
	case m.IsCustom():
		return nil
	case value == "no-verify": // node-postgres and Heroku
		value = string(Require)
	}
	return cs.OneOf(m, "disable allow prefer require verify-ca verify-full")(value)
}

// systemRoots is the RootCert that stands for the system's authorities.
const systemRoots = "system"

// TLS is what a string asks of the connections to hosts that are not Unix sockets.
type TLS struct {
	Mode Mode
	// RootCert, Cert and Key are paths or, if Inline is set, the files' contents.
	RootCert, Cert, Key string
	Inline              bool
	// CRL and CRLDir are a file and a folder of revocation lists.
	CRL, CRLDir string
	// MinVersion and MaxVersion are "" or such as TLSv1.2.
	MinVersion, MaxVersion string
	SNI                    bool
	// Direct means that TLS starts without asking the server first.
	Direct bool
}

// tlsOptions collects the options about TLS. Tools other than libpq ask for it in
// words of their own. Each such demand is a minimum, so none of them undoes another.
type tlsOptions struct {
	TLS
	least     Mode
	leastName string // of the option that asks for least
	accept    string
}

func (t *tlsOptions) rules() cs.Table {
	return cs.Table{
		cs.For("ssl", t.setSSL),
		cs.For("sslmode $PGSSLMODE", t.Mode.set),
		cs.For("requiressl $PGREQUIRESSL", t.setRequireSSL),
		cs.For("sslaccept", cs.OneOf(&t.accept, "strict accept_invalid_certs")),
		cs.For("sslrootcert $PGSSLROOTCERT", cs.Text(&t.RootCert)),
		cs.For("sslcert $PGSSLCERT", cs.Text(&t.Cert)),
		cs.For("sslkey $PGSSLKEY", cs.Text(&t.Key)),
		cs.For("sslinline", cs.Bool(&t.Inline)),
		cs.For("sslcrl $PGSSLCRL", cs.Text(&t.CRL)),
		cs.For("sslcrldir $PGSSLCRLDIR", cs.Text(&t.CRLDir)),
		cs.For("sslsni $PGSSLSNI", cs.Bool(&t.SNI)),
		cs.For("sslnegotiation $PGSSLNEGOTIATION", t.setNegotiation),
		// lib/pq reads these two variables under other names.
		cs.For("ssl_min_protocol_version $PGSSLMINPROTOCOLVERSION $SSLPGMINPROTOCOLVERSION", tlsVersion(&t.MinVersion)),
		cs.For("ssl_max_protocol_version $PGSSLMAXPROTOCOLVERSION $SSLPGMAXPROTOCOLVERSION", tlsVersion(&t.MaxVersion)),
		cs.For("sslcompression $PGSSLCOMPRESSION", cs.Fixed(false, "Go's TLS does not compress")),
		cs.For("sslidentity", cs.Refused("convert the PKCS#12 file to PEM, and give sslcert and sslkey")),
		cs.For("sslkeylogfile", cs.Refused("the keys of a connection are not written out")),
		cs.For("requirepeer $PGREQUIREPEER", cs.Refused("the driver does not ask who owns a socket; use a directory that only the server can write to")),
		cs.For("gssencmode $PGGSSENCMODE", cs.Only("disable prefer", "the driver has no GSSAPI encryption; use sslmode=verify-full")),
	}
}

func (t *tlsOptions) demand(mode Mode, name string) {
	if mode.strength() > t.least.strength() && mode.strength() >= Require.strength() {
		t.least, t.leastName = mode, name
	}
}

// setSSL takes a switch or, as asyncpg does, a mode.
func (t *tlsOptions) setSSL(value string) error {
	var mode Mode
	if on := false; cs.Bool(&on)(value) == nil {
		value = string(map[bool]Mode{false: Disable, true: Require}[on])
	}
	if err := mode.set(value); err != nil {
		return err
	}
	if t.demand(mode, "ssl"); mode.strength() < Require.strength() || mode.IsCustom() {
		t.Mode = mode
	}
	return nil
}

func (t *tlsOptions) setRequireSSL(value string) error {
	on := false
	err := cs.Bool(&on)(value)
	if on {
		t.demand(Require, "requiressl (or PGREQUIRESSL)")
	}
	return err
}

func (t *tlsOptions) setNegotiation(value string) error {
	err := cs.OneOf(&value, "postgres direct")(value)
	t.Direct = value == "direct"
	return err
}

func tlsVersion(to *string) cs.Setter {
	return func(value string) error {
		if strings.EqualFold(value, "TLSv1") {
			value += ".0"
		}
		return cs.OneOf(to, "TLSv1.0 TLSv1.1 TLSv1.2 TLSv1.3")(value)
	}
}

// settle chooses the mode, given the string's own sslmode, and refuses options that it would leave without effect.
func (t *tlsOptions) settle(stated string, hosts []Host) (TLS, error) {
	if !slices.ContainsFunc(hosts, func(h Host) bool { return !h.OnSocket() }) {
		return TLS{Mode: Disable}, nil
	}
	var own Mode
	if own.set(stated) == nil {
		t.demand(own, "sslmode") // a service file does not weaken it
	}
	if t.accept == "strict" {
		t.demand(VerifyFull, "sslaccept")
	}
	if t.accept != "" && t.Key == "" { // for Prisma, sslcert is the server's authority
		if t.accept == "strict" {
			t.RootCert = cmp.Or(t.Cert, t.RootCert)
		}
		t.Cert = ""
	}
	if t.RootCert == systemRoots {
		t.Mode = cmp.Or(t.Mode, VerifyFull)
	}
	if t.Mode = cmp.Or(t.Mode, Require); t.least.strength() > t.Mode.strength() {
		if own == Disable || t.Mode.IsCustom() {
			return TLS{}, invalid(t.leastName, "contradicts sslmode")
		}
		t.Mode = t.least
	}
	return t.TLS, t.check()
}

func (t *TLS) check() error {
	encrypts := t.Mode.strength() >= Require.strength()
	switch {
	case t.RootCert == systemRoots && t.Mode != VerifyFull:
		return invalid("sslrootcert", "needs sslmode=verify-full if it is system")
	case t.Direct && !encrypts:
		return invalid("sslnegotiation", "needs sslmode=require or stronger if it is direct")
	case t.MaxVersion != "" && t.MinVersion > t.MaxVersion:
		return invalid("ssl_min_protocol_version", "is above ssl_max_protocol_version")
	case t.revokes() && (!t.verifies() || t.Mode.IsCustom()):
		return invalid("sslcrl (or sslcrldir)", "needs sslmode=verify-ca or verify-full")
	case encrypts && t.rootsInFile():
		// Under sslmode=require, drivers take a missing file as leave to verify nothing.
		if _, err := os.Stat(t.RootCert); err != nil {
			return invalid("sslrootcert", "names a file that cannot be read: "+serverurl.WithoutPath(err))
		}
	}
	return nil
}
