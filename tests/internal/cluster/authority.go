//go:build unix

package cluster

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"time"

	"github.com/stretchr/testify/require"
)

// Authority issues certificates, as files that a server and the test can both read.
type Authority struct {
	// File holds its own certificate.
	File string

	server      *process
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// NewAuthority makes one whose files are in the server's folder.
func (p *process) NewAuthority() *Authority {
	a := &Authority{server: p, certificate: &x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}}
	a.File, _ = a.sign(a.certificate)
	return a
}

// Issue returns the files of a certificate for a host or a user, and of its key.
func (a *Authority) Issue(name string) (certificate, key string) {
	return a.sign(&x509.Certificate{Subject: pkix.Name{CommonName: name}, DNSNames: []string{name}})
}

func (a *Authority) sign(template *x509.Certificate) (certificateFile, keyFile string) {
	t := a.server.t
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	if a.key == nil {
		a.key = key
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	certificate, err := x509.CreateCertificate(rand.Reader, template, a.certificate, key.Public(), a.key)
	require.NoError(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	write := func(kind string, content []byte) string {
		return a.server.write(rand.Text()+".pem", string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content})))
	}
	return write("CERTIFICATE", certificate), write("PRIVATE KEY", private)
}
