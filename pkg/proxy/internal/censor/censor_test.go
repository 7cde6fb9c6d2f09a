package censor

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"mse/pkg/proxy/internal/message"
)

func TestSecretNames(t *testing.T) {
	secret := "Authorization Proxy-Authorization Cookie Set-Cookie Authentication-Info X-Purge-Token X-VC-Purge-Key X-Api-Key X-Auth X-Amz-Signature access_token password PHPSESSID accessKey AWSAccessKeyId auth[user] X-Amzn-Oidc-Data code"
	plain := "Host WWW-Authenticate Surrogate-Key xkey Cache-Control Keep-Alive author keyword X-Country-Code"

	for name := range strings.FieldsSeq(secret + " " + plain) {
		if want := !slices.Contains(strings.Fields(plain), name); IsSecret(name) != want {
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

func TestSecretsOfURLsAreHidden(t *testing.T) {
	c := New(false)

	// These values are also found in a parameter's name, and in Hidden.
	c.LearnHeader(message.Header{{Name: "Cookie", Value: "kind=session; a=hidden; b=(hidde"}})

	for text, want := range map[string]string{
		"https://user:word@app/a@b":        "https://(hidden)@app/a@b",
		"/cart;PHPSESSID=1":                "/cart;PHPSESSID=(hidden)",
		"/back#access_token=1&state=2":     "/back#access_token=(hidden)&state=2",
		"</a?x=1>, </b?token=1&y=2>":       "</a?x=1>, </b?token=(hidden)&y=2>",
		"/?next=/b?token=1":                "/?next=/b?token=(hidden)",
		"/?next=%2Fb%3Fkey%3D1&x=100%":     "/?next=%2Fb%3Fkey%3D(hidden)&x=100%",
		"/?user%5Bpassword%5D=1&sig=&x=1":  "/?user%5Bpassword%5D=(hidden)&sig=&x=1",
		"/?session=1":                      "/?(hidden)=(hidden)",
		"hidden":                           "(hidden)",
		"/session/a?page=2, max-age=60; x": "/(hidden)/a?page=2, max-age=60; x",
	} {
		if got := c.Text(text); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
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
