// Package censor hides credentials and cookies in what the operator is shown, so that the output
// of mse ctl can be pasted into a ticket.
//
// The name of a header field, or of a URL's parameter, tells whether its value is a secret. A policy
// may copy such a value into another field, the key or a log message, so the value is hidden there too.
// A secret cannot be recognised if the policy has transformed it, or if it has a harmless name.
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

	// maxSecrets bounds the work for one text. Beyond it, every text is hidden whole.
	maxSecrets = 256
)

// Censor prepares the texts of one transaction or lookup. Teach it all messages before the first text.
// Whether or not it hides anything, it writes a byte that is not UTF-8 as \xNN, because JSON cannot carry one.
type Censor struct {
	shows    bool
	hidesAll bool
	secrets  []string
}

// New returns a censor. With showSecrets it hides nothing.
func New(showSecrets bool) *Censor {
	return &Censor{shows: showSecrets}
}

// Clone returns a censor that knows the same secrets, and learns further secrets on its own.
func (c *Censor) Clone() *Censor {
	clone := *c
	clone.secrets = slices.Clone(c.secrets)

	return &clone
}

// HideAll hides every later text whole. It is for a caller that cannot teach the censor all secrets.
func (c *Censor) HideAll() { c.hidesAll = true }

// LearnRequest notes the secrets in a request's target and header.
func (c *Censor) LearnRequest(request *message.Request) {
	for start, end := range urlSecrets(request.Target) {
		c.learn(request.Target[start:end])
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
	switch {
	case c.shows, len(secret) < shortestSecret, slices.Contains(c.secrets, secret):
	case len(c.secrets) == maxSecrets:
		c.HideAll()
	default:
		c.secrets = append(c.secrets, secret)
	}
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

// Text hides the known secrets in a text, and the secrets of any URL in it.
func (c *Censor) Text(text string) string {
	if c.shows || text == "" {
		return validText(text)
	}

	if c.hidesAll {
		return Hidden
	}

	var censored strings.Builder

	secret := c.secretBytes(text)

	for i := range len(text) {
		if !secret[i] {
			censored.WriteByte(text[i])
		} else if i == 0 || !secret[i-1] {
			censored.WriteString(Hidden)
		}
	}

	return validText(censored.String())
}

// secretBytes tells of each byte whether it belongs to a secret. All secrets are found before any
// is replaced, because a replacement could break up another secret, or the name that gives it away.
func (c *Censor) secretBytes(text string) []bool {
	secret := make([]bool, len(text))

	mark := func(start, end int) {
		for i := start; i < end; i++ {
			secret[i] = true
		}
	}

	for start, end := range urlSecrets(text) {
		mark(start, end)
	}

	for _, known := range c.secrets {
		for _, rest, found := strings.Cut(text, known); found; _, rest, found = strings.Cut(rest, known) {
			end := len(text) - len(rest)
			mark(end-len(known), end)
		}
	}

	return secret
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
