package censor

import (
	"iter"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

var (
	// A name is secret if it contains one of secretParts, has one of secretWords as a word, or is one of secretNames.
	secretParts = []string{"authorization", "authentication", "cookie", "token", "secret", "passw", "credential", "signature", "session", "sessid", "apikey", "csrf", "xsrf"}
	secretWords = []string{"auth", "key", "sig", "sid", "jwt", "pwd", "otp", "hmac", "oidc"}
	secretNames = []string{"code", "pass"}

	// These names would match, but hold no secret.
	harmlessNames = []string{"surrogate-key", "cache-key", "x-cache-key", "access-control-allow-credentials"}
)

var (
	// wordPattern finds the words of names such as X-API-KEY, auth[key] and accessKey.
	wordPattern = regexp.MustCompile(`[A-Z]?[a-z]+|[A-Z]+`)

	// equalsPattern also finds the parameters of a URL that is itself the value of a parameter.
	equalsPattern = regexp.MustCompile(`=|%3[dD]`)

	userinfoPattern = regexp.MustCompile(`://([^/?# ]+)@`)
)

// IsSecret reports whether a header field or a URL's parameter with that name holds a secret.
func IsSecret(name string) bool {
	lower := strings.ToLower(name)

	isPart := func(part string) bool { return strings.Contains(lower, part) }
	isSecretWord := func(word string) bool { return slices.Contains(secretWords, strings.ToLower(word)) }

	return !slices.Contains(harmlessNames, lower) && (slices.Contains(secretNames, lower) ||
		slices.ContainsFunc(secretParts, isPart) || slices.ContainsFunc(wordPattern.FindAllString(name, -1), isSecretWord))
}

// urlSecrets yields the start and the end of each secret that the URLs in a text have: a user with
// a password, or the value of a secret parameter. Such a parameter may stand in the query, in the
// fragment, or in the path as ";jsessionid=" does.
func urlSecrets(text string) iter.Seq2[int, int] {
	return func(yield func(start, end int) bool) {
		for _, match := range userinfoPattern.FindAllStringSubmatchIndex(text, -1) {
			if !yield(match[2], match[3]) {
				return
			}
		}

		for position := 0; ; {
			equals := equalsPattern.FindStringIndex(text[position:])
			if equals == nil {
				return
			}

			name := parameterName(text[position : position+equals[0]])
			if position += equals[1]; !IsSecret(name) {
				continue
			}

			length := strings.IndexAny(text[position:], "& ")
			if length < 0 {
				length = len(text) - position
			}

			if !yield(position, position+length) {
				return
			}

			position += length
		}
	}
}

// parameterName returns the name at the end of the text that stands before an equals sign.
func parameterName(before string) string {
	if decoded, err := url.PathUnescape(before); err == nil {
		before = decoded
	}

	return before[strings.LastIndexAny(before, "?&;#/, ")+1:]
}
