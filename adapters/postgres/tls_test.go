package postgres

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

func writePEM(t *testing.T, path, kind string, content []byte) {
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}), 0o600))
}

// certify writes NAME.crt and NAME.key for 127.0.0.1. Without an issuer, they are an authority's.
func certify(t *testing.T, name string, issuer *tls.Certificate) *tls.Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}},
		IsCA: issuer == nil, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign | x509.KeyUsageDigitalSignature,
	}
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	require.NoError(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	writePEM(t, name+".crt", "CERTIFICATE", signed)
	writePEM(t, name+".key", "PRIVATE KEY", private)
	pair, err := tls.LoadX509KeyPair(name+".crt", name+".key")
	require.NoError(t, err)
	return &pair
}

func revoke(t *testing.T, path string, issuer *tls.Certificate, serial *big.Int, validFor time.Duration) {
	list, err := x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number: big.NewInt(1), ThisUpdate: time.Now().Add(-2 * time.Hour), NextUpdate: time.Now().Add(validFor),
		RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: serial, RevocationTime: time.Now()}},
	}, issuer.Leaf, issuer.PrivateKey.(*ecdsa.PrivateKey))
	require.NoError(t, err)
	writePEM(t, path, "X509 CRL", list)
}

func TestEachOptionAboutTLSHasItsEffect(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	ca, other := certify(t, "ca", nil), certify(t, "other", nil)
	server := certify(t, "server", ca)
	certify(t, ".postgresql/postgresql", ca)
	revoke(t, "good.crl", ca, big.NewInt(1), time.Hour)
	revoke(t, "old.crl", ca, big.NewInt(1), -time.Hour)
	revoke(t, "other.crl", other, big.NewInt(1), time.Hour)
	revoke(t, "lists/0a.r0", ca, server.Leaf.SerialNumber, time.Hour)
	f := newFront(t, &tls.Config{
		Certificates: []tls.Certificate{*server}, ClientAuth: tls.RequestClientCert, MaxVersion: tls.VersionTLS12, NextProtos: []string{"postgresql"},
	})
	t.Setenv("HOME", dir)
	const otherName = "&hostaddr=127.0.0.1&host=db.invalid"

	for options, failure := range map[string]string{
		"ssl=true":                                         "",
		"sslaccept=strict&sslcert=ca.crt":                  "",
		"sslaccept=strict&sslcert=other.crt":               "unknown authority",
		"sslaccept=accept_invalid_certs&sslcert=other.crt": "",
		"ssl=verify-full&sslrootcert=ca.crt" + otherName:   "db.invalid",
		"ssl_min_protocol_version=TLSv1.3":                 "protocol version",
		"PGSSLMINPROTOCOLVERSION=TLSv1.3|ssl=true":         "protocol version",

		"sslrootcert=ca.crt&sslcrl=good.crl" + otherName:                     "",
		"sslrootcert=ca.crt&sslcrl=good.crl&sslmode=verify-full":             "",
		"sslrootcert=ca.crt&sslcrl=good.crl&sslmode=verify-full" + otherName: "db.invalid",
		"sslrootcert=other.crt&sslcrl=other.crl":                             "unknown authority",
		"sslrootcert=ca.crt&sslcrl=old.crl":                                  "no current revocation list",
		"sslrootcert=ca.crt&sslcrl=other.crl":                                "no current revocation list",
		"sslrootcert=ca.crt&sslcrl=missing.crl":                              "sslcrl",
		"sslrootcert=ca.crt&sslcrl=good.crl&sslcrldir=lists":                 "revoked",
		"PGSSLCRL=lists/0a.r0|sslrootcert=ca.crt":                            "revoked",

		"sslnegotiation=direct":                       "",
		"sslnegotiation=direct&sslrootcert=other.crt": "unknown authority",
		"sslnegotiation=direct&sslmode=verify-ca":     "certificate",
		"sslcertmode=disable":                         "",
	} {
		t.Run(options, func(t *testing.T) {
			adapter, err := open(t.Context(), f.url+withVariable(t, options))
			if failure != "" {
				require.ErrorIs(t, err, contracts.ErrUnavailable)
				assert.ErrorContains(t, err, failure)
				return
			}
			require.NoError(t, err)
			require.NoError(t, adapter.Close())
			state := f.latest.Load().tls
			assert.True(t, state.HandshakeComplete)
			assert.Equal(t, options == "sslcertmode=disable", len(state.PeerCertificates) == 0, "the certificate in the user's home")
			if options == "sslnegotiation=direct" {
				assert.Equal(t, "postgresql", state.NegotiatedProtocol)
			}
		})
	}
}
