package conf

import (
	"strings"
	"testing"
)

func TestMalformedHostPatternsAreRefused(t *testing.T) {
	for _, text := range []string{
		"", "*", "*.", "a.*.example", "*cdn.example", "ftp://a", "https://", "a/b", "http://a/", "user@a",
		"a:", "a:0", "a:080", "a:65536", "a:x", "::1", "[a]", "a b",
	} {
		if _, valid := parseHostPattern(text); valid {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestHostPatternsMatch(t *testing.T) {
	for example, want := range map[string]bool{
		"CDN.example https cdn.example 443":        true,
		"cdn.example http cdn.example 9000":        true,
		"cdn.example https a.cdn.example 443":      false,
		"cdn.example:443 https cdn.example 443":    true,
		"cdn.example:443 https cdn.example 8443":   false,
		"https://cdn.example http cdn.example 80":  false,
		"*.cdn.example https a.b.cdn.example 443":  true,
		"*.cdn.example https cdn.example 443":      false,
		"*.cdn.example https othercdn.example 443": false,
		"*.0.0.1 http 10.0.0.1 80":                 false,
		"[::1]:9000 http ::1 9000":                 true,
	} {
		words := strings.Fields(example)

		if pattern, valid := parseHostPattern(words[0]); !valid || pattern.Matches(words[1], words[2], words[3]) != want {
			t.Errorf("%s: want %v", example, want)
		}
	}
}
