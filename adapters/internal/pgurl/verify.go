package pgurl

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

func (t *TLS) revokes() bool { return t.CRL != "" || t.CRLDir != "" }

func (t *TLS) rootsInFile() bool { return t.RootCert != "" && t.RootCert != systemRoots && !t.Inline }

// roots returns RootCert or else libpq's default file, if that exists.
func (t *TLS) roots() string {
	if t.RootCert != "" || t.Inline {
		return t.RootCert
	}
	path := userFile(".postgresql", "root.crt")
	if _, err := os.Stat(path); err != nil {
		return ""
	}
	return path
}

// verifies reports whether the server's certificate is checked. As in libpq, require does so if there are authorities.
func (t *TLS) verifies() bool {
	return t.Mode == VerifyCA || t.Mode == VerifyFull || t.Mode == Require && t.roots() != ""
}

// Config returns a host's configuration for what drivers leave out: revocation lists, and naming the protocol,
// without which a server refuses direct TLS. It is nil if neither is asked for. The driver adds the client's certificate.
func (t *TLS) Config(host Host) *tls.Config {
	if !t.revokes() && !t.Direct || t.Mode.IsCustom() || host.OnSocket() {
		return nil
	}
	return &tls.Config{
		NextProtos:         []string{"postgresql"},
		InsecureSkipVerify: true, // package tls cannot check a chain without its name, so VerifyConnection does both
		VerifyConnection:   func(state tls.ConnectionState) error { return t.verify(host, state.PeerCertificates) },
	}
}

// verify reads its files for each connection, since they are replaced while programs run.
func (t *TLS) verify(host Host, sent []*x509.Certificate) (err error) {
	if !t.verifies() {
		return nil
	}
	opts := x509.VerifyOptions{Intermediates: x509.NewCertPool()}
	if t.Mode == VerifyFull {
		opts.DNSName = host.Name
	}
	for _, certificate := range sent[1:] {
		opts.Intermediates.AddCert(certificate)
	}
	if roots := t.roots(); roots != "" && roots != systemRoots {
		text := []byte(roots)
		if !t.Inline {
			if text, err = os.ReadFile(roots); err != nil {
				return err
			}
		}
		opts.Roots = x509.NewCertPool()
		opts.Roots.AppendCertsFromPEM(text) // with none, no chain is found
	}
	chains, err := sent[0].Verify(opts)
	if err != nil || !t.revokes() {
		return err
	}
	lists, err := t.revocationLists()
	if err != nil {
		return fmt.Errorf("sslcrl: %w", err)
	}
	for _, chain := range chains {
		if err = checkRevocation(chain, lists); err == nil {
			break
		}
	}
	return err
}

func (t *TLS) revocationLists() (lists []*x509.RevocationList, err error) {
	var paths []string
	if t.CRL != "" {
		paths = append(paths, t.CRL)
	}
	if t.CRLDir != "" {
		entries, err := os.ReadDir(t.CRLDir)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if hashed, _ := filepath.Match("*.r[0-9]*", entry.Name()); hashed { // as `openssl rehash` names them
				paths = append(paths, filepath.Join(t.CRLDir, entry.Name()))
			}
		}
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
			if block.Type != "X509 CRL" {
				continue
			}
			list, err := x509.ParseRevocationList(block.Bytes)
			if err != nil {
				return nil, err
			}
			lists = append(lists, list)
		}
	}
	return lists, nil
}

// checkRevocation demands, as libpq does, a current list from each authority in a chain.
func checkRevocation(chain []*x509.Certificate, lists []*x509.RevocationList) error {
	for i, certificate := range chain[:max(1, len(chain)-1)] {
		issuer, current := chain[min(i+1, len(chain)-1)], false
		for _, list := range lists {
			if list.CheckSignatureFrom(issuer) != nil {
				continue
			}
			if slices.ContainsFunc(list.RevokedCertificateEntries, func(e x509.RevocationListEntry) bool {
				return e.SerialNumber.Cmp(certificate.SerialNumber) == 0
			}) {
				return errors.New("sslcrl: a certificate of the server's is revoked")
			}
			current = current || list.NextUpdate.IsZero() || time.Now().Before(list.NextUpdate)
		}
		if !current {
			return errors.New("sslcrl: there is no current revocation list from an authority of the server's")
		}
	}
	return nil
}
