//go:build linux

package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"sync"
	"time"
)

// certificate is what every server presents in the rows with TLS.
type certificate struct {
	pem   []byte // the certificate, followed by its key
	roots *x509.CertPool
}

// localCertificate returns a self-signed P-256 certificate for 127.0.0.1, which lasts for this run.
var localCertificate = sync.OnceValue(func() certificate {
	const lifetime = 7 * 24 * time.Hour

	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore:   time.Now(),
		NotAfter:    time.Now().Add(lifetime),
	}

	signed := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	public := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})
	private := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))})

	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(public)

	return certificate{pem: append(public, private...), roots: roots}
})

// must is for calls whose input is fixed, so that an error is a bug in this program.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}

	return value
}
