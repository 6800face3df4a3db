//go:build unix

package cluster

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/stretchr/testify/require"
)

// OfferTLS restarts the server with a certificate of its own, and returns a URL that requires TLS.
func (s *Server) OfferTLS() string {
	s.t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(s.t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(s.t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(s.t, err)
	for name, block := range map[string]*pem.Block{
		"server.crt": {Type: "CERTIFICATE", Bytes: certificate},
		"server.key": {Type: "PRIVATE KEY", Bytes: private},
	} {
		path := filepath.Join(s.dir, "data", name)
		require.NoError(s.t, os.WriteFile(path, pem.EncodeToMemory(block), 0o600))
		if s.owner != nil {
			require.NoError(s.t, os.Chown(path, int(s.owner.Uid), int(s.owner.Gid)))
		}
	}
	s.Stop()
	s.settings = append(s.settings, "ssl=on")
	s.Resume()
	require.Contains(s.t, s.URL(), "sslmode=disable")
	return strings.Replace(s.URL(), "sslmode=disable", "sslmode=require", 1)
}
