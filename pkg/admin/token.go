package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"strings"
)

const maxTokenBytes = 1024

// ReadToken reads the secret of a TCP admin address: one word of printable ASCII.
func ReadToken(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", fmt.Errorf("admin token: %w", err)
	}
	defer file.Close()

	content, err := io.ReadAll(io.LimitReader(file, maxTokenBytes+1))
	if err != nil {
		return "", fmt.Errorf("admin token: %w", err)
	}

	token := strings.TrimSpace(strings.TrimPrefix(string(content), "\uFEFF"))
	if token == "" || len(content) > maxTokenBytes || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("%s: an admin token is one word of 1 to %d printable ASCII characters; make one with `head -c 24 /dev/urandom | base64`",
			path, maxTokenBytes)
	}

	return token, nil
}

// requireToken refuses requests without the token. It reads the file for each request, so that a
// new token takes effect at once.
func requireToken(tokenFile string, logger *slog.Logger, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		token, err := ReadToken(tokenFile)
		if err != nil {
			logger.Error("refused an admin request", "error", err)
			writeJSON(w, http.StatusServiceUnavailable, errorAnswer{"the server cannot read its admin_token_file"})

			return
		}

		// Compare digests, which all have the same length, so that the time taken does not reveal
		// the token's length.
		scheme, offered, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got, want := sha256.Sum256([]byte(offered)), sha256.Sum256([]byte(token))

		if subtle.ConstantTimeCompare(got[:], want[:]) != 1 || !strings.EqualFold(scheme, "Bearer") {
			w.Header().Set("WWW-Authenticate", "Bearer")
			w.Header().Set("Connection", "close")
			writeJSON(w, http.StatusUnauthorized, errorAnswer{"the admin token is missing or wrong"})

			return
		}

		next.ServeHTTP(w, r)
	})
}
