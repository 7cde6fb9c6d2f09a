package censor

import (
	"fmt"
	"strings"
	"testing"

	"mse/pkg/proxy/internal/message"
)

func TestSecretNames(t *testing.T) {
	secret := "Authorization Proxy-Authorization Cookie Set-Cookie Authentication-Info X-Purge-Token X-VC-Purge-Key X-Api-Key X-Auth X-Amz-Signature access_token password"
	plain := "Host WWW-Authenticate Surrogate-Key xkey Cache-Control Keep-Alive author keyword"

	for name := range strings.FieldsSeq(secret + " " + plain) {
		if want := !strings.Contains(plain, name); IsSecret(name) != want {
			t.Errorf("%s: want %v", name, want)
		}
	}
}

func TestCopiesOfSecretsAreHidden(t *testing.T) {
	c := New(false)
	c.LearnRequest(&message.Request{Target: "/?a=1&token=fromquery", Header: message.Header{
		{Name: "Authorization", Value: "Bearer frombearer"},
		{Name: "Cookie", Value: `lang=en; id="fromcookie"; longer=fromcookie2; site=example.com`},
		{Name: "Set-Cookie", Value: "id=fromorigin; Domain=example.org"},
	}})

	for text, want := range map[string]string{
		"fromquery frombearer fromorigin":  "(hidden) (hidden) (hidden)",
		"fromcookie2 fromcookie":           "(hidden) (hidden)",
		"en example.org":                   "en example.org",
		"see /b?sig=1&x=2&key=3 for \xff.": `see /b?sig=(hidden)&x=2&key=(hidden) for \xff.`,
	} {
		if got := c.Text(text); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}

	if got := c.URL("http://example.com/fromcookie"); got != "http://example.com/(hidden)" {
		t.Errorf("the URL is %q", got)
	}
}

func TestTooManySecretsHideAll(t *testing.T) {
	c := New(false)
	for i := range 2 * maxSecrets {
		c.LearnHeader(message.Header{{Name: "Cookie", Value: fmt.Sprintf("secret%d", i)}})
	}

	if got := c.Text(fmt.Sprintf("a secret%d", 2*maxSecrets-1)); got != Hidden {
		t.Errorf("got %q", got)
	}
}
