package pattern

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func compile(t testing.TB, text string) *Pattern {
	t.Helper()

	p, err := new(Compiler).Compile(text)
	if err != nil {
		t.Fatal(err)
	}

	return p
}

func TestFastPathsAgreeWithRegexp(t *testing.T) {
	pieces := strings.Fields(`a b / \. . ^ $ ( ) | * + ? [ab] [^a] (?i) (a|b) (^|,) (,|$) {2} \b \d é (?s) (?m) \z`)

	rapid.Check(t, func(t *rapid.T) {
		text := strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 7).Draw(t, "pattern"), "")

		oracle, err := regexp.Compile(text)
		if err != nil {
			return
		}

		p, _ := new(Compiler).Compile(text)

		for _, subject := range rapid.SliceOfN(rapid.StringOfN(rapid.RuneFrom([]rune("abAB/.,1é\n")), 0, 6, -1), 20, 20).Draw(t, "subjects") {
			if got, _ := p.Match(subject); got != oracle.MatchString(subject) {
				t.Fatalf("%q on %q: %v", text, subject, got)
			}
		}
	})
}

func TestUsualPatternsGetATable(t *testing.T) {
	for _, text := range []string{`^/(pub/)?(media|static)/`, `(?i)\.(png|jpe?g|css)(\?.*)?$`, `(\?|&)(utm_[a-z]+|gclid|_ga)=`} {
		if compile(t, text).table == nil {
			t.Errorf("%s has no table", text)
		}
	}

	if exploding := `a.{20}$`; compile(t, exploding).table != nil {
		t.Errorf("%s has a table", exploding)
	}
}

func TestReplace(t *testing.T) {
	for _, c := range []struct {
		text, pattern, replacement string
		all                        bool
		want                       string
	}{
		{"banana", "an", "[\\0]", false, "b[an]ana"},
		{"banana", "an", "[\\0]", true, "b[an][an]a"},
		{"k=v", "(k)=(v)(x)?", `\2\3\9=\1\\\n\`, false, `v=k\n\`},
		{"banana", "^", ">", true, ">banana"},
		{"banana", "x*", "-", true, "-banana"},
		{"é?a=1&b=2&ab=3", `(?<=[?&])[ab]=\d&`, "", true, "é?ab=3"},
		{"a book keeper", `(\w)\1`, `<\1>`, true, "a b<o>k k<e>per"},
	} {
		var got string

		matched, err := compile(t, c.pattern).Replace(c.text, c.replacement, c.all, func(piece string) bool {
			got += piece
			return true
		})
		if got != c.want || !matched || err != nil {
			t.Errorf("%s in %q gives %q, %v; want %q", c.pattern, c.text, got, err, c.want)
		}
	}
}

func TestBacktrackingHasATimeLimit(t *testing.T) {
	if _, err := compile(t, `^(?=a)(a|aa)+\1$`).Match(strings.Repeat("a", 200) + "b"); !errors.Is(err, ErrTooSlow) {
		t.Errorf("got %v", err)
	}
}
