// Package censor hides credentials and cookies in what the operator is shown, so that the output
// of mse ctl can be pasted into a ticket.
//
// A header field or a query parameter is secret by its name. A policy may copy such a value into
// another field, the key or a log message, so the value is hidden there too. A secret that the
// policy has transformed, or that has a harmless name, cannot be recognised.
package censor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"mse/internal/observe"
	"mse/pkg/proxy/internal/message"
)

// Hidden stands in for a secret.
const Hidden = "(hidden)"

const (
	// A shorter value, such as the cookie lang=en, would be found in all sorts of text.
	shortestSecret = 6

	// maxSecrets bounds the work for one text. Once a request has more, its free text is hidden whole.
	maxSecrets = 256
)

var (
	// secretParts make a name secret wherever they stand in it, and secretWords as a whole word.
	secretParts = []string{"authorization", "authentication", "cookie", "token", "secret", "passw", "credential", "signature", "session", "apikey", "csrf", "xsrf"}
	secretWords = []string{"auth", "key", "sig", "sid", "jwt", "pwd", "otp"}

	// These names would match, but hold no secret.
	harmlessNames = []string{"surrogate-key", "cache-key", "x-cache-key", "access-control-allow-credentials"}
)

// IsSecret reports whether a header field or a query parameter with that name holds a secret.
func IsSecret(name string) bool {
	if name = strings.ToLower(name); slices.Contains(harmlessNames, name) {
		return false
	}

	if slices.ContainsFunc(secretParts, func(part string) bool { return strings.Contains(name, part) }) {
		return true
	}

	for word := range strings.FieldsFuncSeq(name, func(r rune) bool { return r == '-' || r == '_' || r == '.' }) {
		if slices.Contains(secretWords, word) {
			return true
		}
	}

	return false
}

// Censor prepares the texts of one transaction or lookup. Teach it all messages before the first text.
// Whether or not it hides anything, it writes a byte that is not UTF-8 as \xNN, because JSON cannot carry one.
type Censor struct {
	shows   bool
	secrets []string // the longest first, so that no secret is cut up by a shorter secret inside it
}

// New returns a censor. With showSecrets it hides nothing.
func New(showSecrets bool) *Censor {
	return &Censor{shows: showSecrets}
}

// LearnRequest notes the secrets in a request's query and header.
func (c *Censor) LearnRequest(request *message.Request) {
	for parameter := range strings.SplitSeq(request.Query(), "&") {
		if name, value, _ := strings.Cut(parameter, "="); IsSecret(name) {
			c.learn(value)
		}
	}

	c.LearnHeader(request.Header)
}

// LearnHeader notes the secrets in a header: each whole value, and the parts that a policy is likely to extract.
func (c *Censor) LearnHeader(header message.Header) {
	for _, field := range header {
		if !IsSecret(field.Name) {
			continue
		}

		c.learn(field.Value)

		switch {
		case field.Is("Set-Cookie"):
			cookie, _, _ := strings.Cut(field.Value, ";")
			c.learnCookies(cookie)
		case field.Is("Cookie"):
			c.learnCookies(field.Value)
		default:
			_, credentials, _ := strings.Cut(field.Value, " ")
			c.learn(credentials)
		}
	}
}

func (c *Censor) learnCookies(cookies string) {
	for cookie := range strings.SplitSeq(cookies, ";") {
		name, value, _ := strings.Cut(cookie, "=")
		c.learn(strings.Trim(cmp.Or(value, name), `" `))
	}
}

func (c *Censor) learn(secret string) {
	if c.shows || len(secret) < shortestSecret || len(c.secrets) > maxSecrets || slices.Contains(c.secrets, secret) {
		return
	}

	place, _ := slices.BinarySearchFunc(c.secrets, secret, func(a, b string) int { return len(b) - len(a) })
	c.secrets = slices.Insert(c.secrets, place, secret)
}

// Header returns the fields with their secrets hidden.
func (c *Censor) Header(header message.Header) []observe.Field {
	fields := make([]observe.Field, len(header))

	for i, field := range header {
		if fields[i] = (observe.Field{Name: field.Name, Value: Hidden}); c.shows || !IsSecret(field.Name) {
			fields[i].Value = c.Text(field.Value)
		}
	}

	return fields
}

// URL is Text for a URL. Its scheme and host stay, even if a cookie has them for its value.
func (c *Censor) URL(url string) string {
	scheme, rest, _ := strings.Cut(url, "://")
	hostEnd := strings.IndexAny(rest+"/", "/?")

	return validText(scheme+"://"+rest[:hostEnd]) + c.Text(rest[hostEnd:])
}

// Text hides the known secrets in a text, and the secret parameters of any URL in it.
func (c *Censor) Text(text string) string {
	if c.shows || text == "" {
		return validText(text)
	}

	if len(c.secrets) > maxSecrets {
		return Hidden
	}

	for _, secret := range c.secrets {
		text = strings.ReplaceAll(text, secret, Hidden)
	}

	return validText(hideParameters(text))
}

func hideParameters(text string) string {
	before, query, found := strings.Cut(text, "?")
	if !found {
		return text
	}

	parameters := strings.Split(query, "&")

	for i, parameter := range parameters {
		if name, value, _ := strings.Cut(parameter, "="); value != "" && IsSecret(name) {
			end := strings.IndexByte(value+" ", ' ')
			parameters[i] = name + "=" + Hidden + value[end:]
		}
	}

	return before + "?" + strings.Join(parameters, "&")
}

func validText(text string) string {
	if utf8.ValidString(text) {
		return text
	}

	var valid []byte

	for len(text) > 0 {
		character, length := utf8.DecodeRuneInString(text)
		if character == utf8.RuneError && length == 1 {
			valid = fmt.Appendf(valid, `\x%02x`, text[0])
		} else {
			valid = append(valid, text[:length]...)
		}

		text = text[length:]
	}

	return string(valid)
}
