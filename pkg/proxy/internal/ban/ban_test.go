package ban

import (
	"reflect"
	"testing"

	"mse/internal/ruleterms"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
)

func TestBansSelect(t *testing.T) {
	subject := engine.Subject{
		Label:  []byte("https://example.com/news/a.png?w=1"),
		Status: 200,
		Meta:   meta.Append(nil, meta.Traits{}, message.Header{{Name: "X-Section", Value: "news"}}),
	}

	for expression, want := range map[string]bool{
		`req.url ~ \.png && req.http.host == example.com && obj.http.Content-Type !~ ^text/`: true,
		`obj.status == 404 || obj.header("X-Section") in ["news", "sport"]`:                  true,

		`obj.url matches "^/news/a\\.png"`:              true,
		`req.url ~ "^https://example\.com/"`:            true,
		`req.url ~ "\bnews\b"`:                          true,
		`"/news/a.png?w=1" == obj.url`:                  true,
		`"/news/a.png?w=1" != obj.url`:                  false,
		`req.url ~ ^news`:                               false,
		`req.url !~ ^/news`:                             false,
		`req.url == /news/a.png`:                        false,
		`obj.http.x-section == "a && b"`:                false,
		`obj.status == 200 && obj.http.x-section ~ new`: true,
		`obj.http.missing ~ ^$`:                         true,
		`obj.sent.missing ~ .*`:                         false,
		`obj.sent.x-section ~ .*`:                       true,
		`obj.url == '/news/a.png?w=1'`:                  true,
		`obj.url != '/news/a.png?w=1'`:                  false,
		`obj.url not matches "^/news"`:                  false,
		`obj.status == 404||obj.status==200`:            true,
		`obj.status==404||obj.status==200`:              true,
		`obj.path endsWith ".png" and obj.status < 300`: true,
	} {
		ban, err := Compile(expression)
		if err != nil {
			t.Errorf("%s: %v", expression, err)
			continue
		}

		// The sweep gives no Meta to a ban that does not ask for it.
		given := subject
		if !ban.NeedsMeta {
			given.Meta = nil
		}

		if got := ban.Match(given); got != want {
			t.Errorf("%s: %v, want %v", expression, got, want)
		}
	}
}

func TestBadBansAreRefused(t *testing.T) {
	for _, expression := range []string{"", "obj.url", "req.url ~ (", "req.http.cookie ~ a", "req.url ~ a &&", "obj.size > 1", "now() != nil"} {
		if _, err := Compile(expression); err == nil {
			t.Errorf("%q was accepted", expression)
		}
	}
}

func TestTheManualHasEveryTerm(t *testing.T) {
	for _, term := range ruleterms.Bans {
		if _, err := compileExpr(term.Name + " != nil"); err != nil {
			t.Error(err)
		}
	}

	if fields := reflect.TypeFor[object]().NumField(); fields != len(ruleterms.Bans) {
		t.Errorf("an object has %d fields, and the manual %d", fields, len(ruleterms.Bans))
	}
}
