package message

import (
	"errors"
	"net/url"
	"strings"
	"unicode"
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

	target = resolved.RequestURI()

	// net/url escapes characters such as < that a client would have sent as they are, under another cache key.
	if plain, err := url.PathUnescape(target); err == nil && !strings.Contains(r.Target+reference, "%") && IsTarget(plain) && isASCII(plain) {
		target = plain
	}

	return NormalHost(resolved.Scheme, resolved.Host), target, nil
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(character rune) bool { return character > unicode.MaxASCII })
}
