package message

import (
	"errors"
	"net/url"
	"strings"
)

// Resolve returns the host and target that a reference means, relative to the request's URL.
func (r *Request) Resolve(reference string) (host, target string, err error) {
	base, err := url.Parse(r.URL())
	if err != nil {
		return "", "", err
	}

	resolved, err := base.Parse(strings.ReplaceAll(reference, " ", "%20"))
	if err != nil {
		return "", "", err
	}

	if resolved.Scheme != "http" && resolved.Scheme != "https" || !IsTarget(resolved.RequestURI()) {
		return "", "", errors.New("it is not an HTTP URL")
	}

	return NormalHost(resolved.Scheme, resolved.Host), resolved.RequestURI(), nil
}
