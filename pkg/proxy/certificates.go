package proxy

import (
	"crypto/tls"
	"fmt"

	"mse/pkg/conf"
)

func loadCertificates(config *conf.Config) ([]tls.Certificate, error) {
	var certificates []tls.Certificate

	for i, certificateFile := range config.Serve.TLSCert {
		keyFile := certificateFile
		if i < len(config.Serve.TLSKey) {
			keyFile = config.Serve.TLSKey[i]
		}

		certificate, err := tls.LoadX509KeyPair(certificateFile, keyFile)
		if err != nil {
			return nil, fmt.Errorf("%s: serve.tls_cert: %s: %w", config.Path, certificateFile, err)
		}

		certificates = append(certificates, certificate)
	}

	return certificates, nil
}

func (s *Server) tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		NextProtos:     []string{"h2", "http/1.1", "http/1.0"},
		GetCertificate: s.chooseCertificate,
	}
}

// chooseCertificate returns the first certificate that the client supports, or else the first of all.
func (s *Server) chooseCertificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	certificates := s.current.Load().certificates

	for i := range certificates {
		if hello.SupportsCertificate(&certificates[i]) == nil {
			return &certificates[i], nil
		}
	}

	return &certificates[0], nil
}
