package postgres

import (
	"crypto/rand"
	"os"
	"path/filepath"

	"github.com/lib/pq"

	cs "github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/pgurl"
)

const (
	// usePGX ends the advice for what pgx can do and lib/pq cannot.
	usePGX   = ", or give postgres.FromDB a pool of pgx's"
	versions = "3.0 3.2 latest"
)

// parse reads a connection string. The configuration holds what is the same for all of its hosts.
func parse(text string) (*pgurl.Settings, pq.Config, error) {
	c := pq.Config{ClientEncoding: "UTF8", Datestyle: "ISO, MDY", MinProtocolVersion: "3.0", MaxProtocolVersion: "3.0"}
	var certMode string
	s, err := pgurl.Parse(text, cs.Table{
		cs.For("channel_binding $PGCHANNELBINDING", cs.Only("disable prefer",
			"lib/pq has no channel binding; replace it with sslmode=verify-full, which also keeps out a false server"+usePGX)),
		cs.For("require_auth $PGREQUIREAUTH", cs.Refused(
			"lib/pq logs in by whichever method the server asks for; make sure of the server with sslmode=verify-full"+usePGX)),
		cs.For("sslpassword", cs.Refused("lib/pq reads no encrypted key; decrypt the file that sslkey names"+usePGX)),
		cs.For("sslcertmode $PGSSLCERTMODE", func(value string) error {
			certMode = value
			return cs.Only("allow disable", "lib/pq does not tell whether the server asked for a certificate")(value)
		}),
		cs.For("oauth_issuer oauth_client_id oauth_client_secret oauth_scope", cs.Refused("lib/pq has no OAuth")),
		cs.For("scram_client_key scram_server_key", cs.Refused("lib/pq needs the password itself")),
		cs.For("gsslib $PGGSSLIB", cs.Only("gssapi", "lib/pq has no other")),
		cs.For("gssdelegation $PGGSSDELEGATION", cs.Fixed(false, "lib/pq forwards no credentials")),
		cs.For("krbsrvname $PGKRBSRVNAME", cs.Text(&c.KrbSrvname)),
		cs.For("krbspn", cs.Text(&c.KrbSpn)),
		cs.For("min_protocol_version $PGMINPROTOCOLVERSION", cs.OneOf(&c.MinProtocolVersion, versions)),
		cs.For("max_protocol_version $PGMAXPROTOCOLVERSION", cs.OneOf(&c.MaxProtocolVersion, versions)),
		cs.For("binary_parameters", cs.Bool(&c.BinaryParameters)),
		cs.For("disable_prepared_binary_result", cs.Bool(&c.DisablePreparedBinaryResult)),
		cs.For("tz", cs.Ignored), // lib/pq takes it and sends nothing; the server's name for it is timezone
	})
	if err != nil {
		return nil, c, err
	}
	if c.MinProtocolVersion > c.MaxProtocolVersion {
		return nil, c, cs.Option{Name: "min_protocol_version"}.Invalid("is above max_protocol_version")
	}
	c.Database, c.User, c.Password, c.Passfile = s.Database, s.User, s.Password, s.Passfile
	c.ConnectTimeout, c.Runtime = s.ConnectTimeout, s.Server

	t := &s.TLS
	c.SSLRootCert, c.SSLCert, c.SSLKey, c.SSLInline, c.SSLSNI = t.RootCert, t.Cert, t.Key, t.Inline, t.SNI
	c.SSLMinProtocolVersion, c.SSLMaxProtocolVersion = pq.SSLProtocolVersion(t.MinVersion), pq.SSLProtocolVersion(t.MaxVersion)
	if t.Direct {
		c.SSLNegotiation = pq.SSLNegotiationDirect
	}
	if cs.OneOf(&certMode, "disable")(certMode) == nil {
		// Without a name, lib/pq would send the certificate in the user's home.
		c.SSLCert = filepath.Join(os.TempDir(), rand.Text())
	}
	return s, c, nil
}

// configureHost returns the configuration of one host. It may have TLS settings registered with lib/pq, until release is called.
func configureHost(c pq.Config, s *pgurl.Settings, h pgurl.Host) (_ pq.Config, release func()) {
	c.Host, c.Hostaddr, c.Port, c.SSLMode = h.Name, h.Address, h.Port, pq.SSLMode(s.TLS.Mode)
	if h.OnSocket() {
		c.SSLMode = pq.SSLModeDisable
	}
	own := s.TLS.Config(h)
	if own == nil {
		return c, func() {}
	}
	key := "pqgo-repokit-" + rand.Text()
	c.SSLMode = pq.SSLMode(key)
	_ = pq.RegisterTLSConfig(key, own) // it never fails
	return c, func() { _ = pq.RegisterTLSConfig(key, nil) }
}
