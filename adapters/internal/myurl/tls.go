package myurl

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/go-sql-driver/mysql"

	cs "github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/serverurl"
)

// mode is an ssl-mode. Each guarantees more than the one before.
type mode int

const (
	unstated mode = iota
	disabled
	preferred
	required
	verifyCA
	verifyIdentity
)

// modeNames has the spellings of MySQL, PostgreSQL and MariaDB's Connector/J.
var modeNames = map[string]mode{
	"disabled": disabled, "disable": disabled, "preferred": preferred, "prefer": preferred,
	"required": required, "require": required, "trust": required,
	"verify_ca": verifyCA, "verify_identity": verifyIdentity, "verify_full": verifyIdentity,
}

// tlsOptions collects the options about TLS. Each tool asks for it in words of
// its own. Each such demand is a minimum, so none of them undoes another.
type tlsOptions struct {
	mode mode
	// strongest names the option that asks for the mode, and off one that forbids TLS.
	strongest, off string
	// driver is the value of the driver's own option, tls, and fallback is its allowFallbackToPlaintext.
	driver   string
	fallback bool

	accept, ca, cert, key string
	roots                 *x509.CertPool
	versions              []uint16
}

func (t *tlsOptions) rules() cs.Table {
	noList := cs.Refused("the driver reads no revocation list; check it in a configuration for tls=")
	return cs.Table{
		cs.For("tls", cs.Text(&t.driver)),
		cs.For("allowFallbackToPlaintext", cs.Bool(&t.fallback)),
		cs.For("ssl-mode ssl_mode sslmode sslMode", t.setMode),
		cs.For("ssl", t.setSSL),
		cs.For("useSSL useSsl", t.switches("useSSL", required, disabled)),
		cs.For("requireSSL", t.switches("requireSSL", required, unstated)),
		cs.For("ssl_disabled", t.switches("ssl_disabled", disabled, unstated)),
		cs.For("verifyServerCertificate ssl_verify_cert", t.switches("verifyServerCertificate (or ssl_verify_cert)", verifyCA, unstated)),
		cs.For("ssl-verify-server-cert ssl_verify_identity ssl_check_hostname", t.switches("ssl-verify-server-cert (or its like)", verifyIdentity, unstated)),
		cs.For("trustServerCertificate", t.switches("trustServerCertificate", unstated, verifyIdentity)),
		cs.For("sslaccept", cs.OneOf(&t.accept, "strict accept_invalid_certs")),
		cs.For("ssl-ca ssl_ca sslca sslrootcert serverSslCert", cs.Text(&t.ca)),
		cs.For("ssl-cert ssl_cert sslcert", cs.Text(&t.cert)),
		cs.For("ssl-key ssl_key sslkey", cs.Text(&t.key)),
		cs.For("tls-version tls_version tlsVersions enabledTLSProtocols", t.setVersions),
		cs.For("ssl-capath ssl_capath sslcapath", cs.Refused("put the authorities into one file, and give ssl-ca")),
		cs.For("ssl-crl ssl_crl sslcrl ssl-crlpath ssl_crlpath", noList),
		cs.For("ssl-cipher ssl_cipher sslcipher tls-ciphersuites", cs.Refused("choose ciphers in a configuration for tls=")),
		cs.For("sslidentity sslpassword", cs.Refused("convert the PKCS#12 file to PEM, and give ssl-cert and ssl-key")),
	}
}

func (t *tlsOptions) demand(m mode, name string) {
	if m == disabled {
		t.off = name
	}
	if m > t.mode {
		t.mode, t.strongest = m, name
	}
}

// switches returns the rule of a switch, given what it asks for when it is on and when it is off.
func (t *tlsOptions) switches(name string, on, off mode) cs.Setter {
	return func(value string) error {
		isOn := false
		err := cs.Bool(&isOn)(value)
		t.demand(map[bool]mode{true: on, false: off}[isOn], name)
		return err
	}
}

func modeOf(name string) mode { return modeNames[strings.ReplaceAll(strings.ToLower(name), "-", "_")] }

func (t *tlsOptions) setMode(value string) error {
	if modeOf(value) == unstated {
		return errors.New("must be DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY")
	}
	t.demand(modeOf(value), "ssl-mode")
	return nil
}

// setSSL takes a switch, a mode, or the JSON that hosted databases give to mysql2.
func (t *tlsOptions) setSSL(value string) error {
	m := cmp.Or(modeOf(value), map[string]mode{
		`{"rejectUnauthorized":true}`: verifyIdentity, `{"rejectUnauthorized":false}`: required,
	}[strings.ReplaceAll(value, " ", "")])
	if m == unstated {
		return t.switches("ssl", required, disabled)(value)
	}
	t.demand(m, "ssl")
	return nil
}

func (t *tlsOptions) setVersions(list string) error {
	for name := range strings.SplitSeq(list, ",") {
		if err := cs.OneOf(&name, "TLSv1.2 TLSv1.3")(strings.TrimSpace(name)); err != nil {
			return err
		}
		t.versions = append(t.versions, map[string]uint16{"TLSv1.2": tls.VersionTLS12, "TLSv1.3": tls.VersionTLS13}[name])
	}
	t.demand(required, "tls-version")
	return nil
}

// settle chooses the mode, reads the files, and refuses options that contradict each other.
func (t *tlsOptions) settle() error {
	if t.accept != "" && t.key == "" { // for Prisma, sslcert is the server's authority
		if t.accept == "strict" {
			t.ca = cmp.Or(t.ca, t.cert)
		}
		t.cert = ""
	}
	t.demand(map[string]mode{"strict": verifyIdentity, "accept_invalid_certs": required}[t.accept], "sslaccept")
	if t.ca != "" {
		t.demand(verifyCA, "ssl-ca")
	}
	if t.cert != "" || t.key != "" {
		t.demand(required, "ssl-cert")
	}
	if t.fallback && t.mode >= required {
		return invalid("allowFallbackToPlaintext", "contradicts "+t.strongest)
	}
	if err := t.settleDriver(); err != nil {
		return err
	}
	switch {
	case t.off != "" && t.mode >= required:
		return invalid(t.strongest, "contradicts "+t.off)
	case t.off != "":
		t.mode = disabled
	case t.mode == verifyCA && t.ca == "": // anyone can get a certificate for some name from the system's authorities
		t.mode = verifyIdentity
	}
	return t.readFiles()
}

// settleDriver leaves t.driver empty unless it names a configuration that the application has registered.
func (t *tlsOptions) settleDriver() error {
	value := t.driver
	t.driver = ""
	switch on := false; {
	case value == "":
	case cs.Bool(&on)(value) == nil:
		t.demand(map[bool]mode{true: verifyIdentity, false: disabled}[on], "tls")
	case strings.EqualFold(value, "skip-verify"):
		t.demand(required, "tls")
	case strings.EqualFold(value, "preferred"):
		t.demand(preferred, "tls")
	case t.mode > required || t.cert != "" || t.key != "" || t.versions != nil:
		return invalid("tls", "names a configuration, which leaves nothing for other options to say about certificates and versions")
	default:
		t.driver = value
		t.demand(required, "tls")
	}
	return nil
}

func (t *tlsOptions) readFiles() error {
	if t.ca != "" {
		text, err := os.ReadFile(t.ca)
		if err != nil {
			return invalid("ssl-ca", "names a file that cannot be read: "+serverurl.WithoutPath(err))
		}
		if t.roots = x509.NewCertPool(); !t.roots.AppendCertsFromPEM(text) {
			return invalid("ssl-ca", "names a file that has no certificate in PEM")
		}
	}
	if t.cert != "" || t.key != "" {
		if _, err := t.clientCertificate(nil); err != nil {
			return invalid("ssl-cert", "and ssl-key must name a certificate and its key: "+serverurl.WithoutPath(err))
		}
	}
	return nil
}

// clientCertificate reads its files for each connection, since they are replaced while programs run.
func (t *tlsOptions) clientCertificate(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
	certificate, err := tls.LoadX509KeyPair(t.cert, t.key)
	return &certificate, err
}

// configure gives one host its TLS. Unless the string says otherwise, that is preferred for what leaves this machine.
func (t *tlsOptions) configure(c *mysql.Config) error {
	name := "localhost"
	if c.Net != "unix" {
		name, _, _ = net.SplitHostPort(c.Addr)
	}
	if t.mode == disabled || t.mode == unstated && (name == "localhost" || net.ParseIP(name).IsLoopback()) {
		return nil
	}
	c.AllowFallbackToPlaintext = t.fallback || t.mode < required
	if t.driver != "" {
		// The driver shows a registered configuration only to its own parser.
		probe := mysql.NewConfig()
		probe.Addr, probe.TLSConfig = net.JoinHostPort(name, defaultPort), t.driver
		parsed, err := mysql.ParseDSN(probe.FormatDSN())
		if err != nil {
			return invalid("tls", "must be true, false, skip-verify, preferred, or a name that was given to the driver's RegisterTLSConfig")
		}
		c.TLS = parsed.TLS
		return nil
	}
	c.TLS = &tls.Config{ServerName: name, RootCAs: t.roots, InsecureSkipVerify: t.mode < verifyIdentity}
	if t.mode == verifyCA {
		c.TLS.VerifyConnection = t.verifyChain
	}
	if t.cert != "" {
		c.TLS.GetClientCertificate = t.clientCertificate
	}
	if t.versions != nil {
		c.TLS.MinVersion, c.TLS.MaxVersion = slices.Min(t.versions), slices.Max(t.versions)
	}
	return nil
}

// verifyChain checks the server's certificate without its name, which package tls cannot.
func (t *tlsOptions) verifyChain(state tls.ConnectionState) error {
	opts := x509.VerifyOptions{Roots: t.roots, Intermediates: x509.NewCertPool()}
	for _, certificate := range state.PeerCertificates[1:] {
		opts.Intermediates.AddCert(certificate)
	}
	_, err := state.PeerCertificates[0].Verify(opts)
	return err
}
