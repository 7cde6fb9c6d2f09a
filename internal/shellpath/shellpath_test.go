package shellpath

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestExpand(t *testing.T) {
	t.Setenv("HOME", "/home/me")
	t.Setenv("CACHE", "/cache")
	t.Setenv("NESTED", "${CACHE}")
	t.Setenv("EMPTY", "")

	for path, want := range map[string]string{
		"~":                  "/home/me",
		"~/a":                "/home/me/a",
		"./~/a":              "./~/a",
		"a/~":                "a/~",
		"book~":              "book~",
		"${CACHE}/a":         "/cache/a",
		"$CACHE/a":           "/cache/a",
		"a${CACHE}${CACHE}b": "a/cache/cacheb",
		"a$CACHE":            "a$CACHE",
		"$":                  "$",
		"${NESTED}":          "${CACHE}",
		"${UNSET_IN_TEST}/a": "error: UNSET_IN_TEST is not set",
		"${EMPTY}/a":         "error: EMPTY is empty",
		"${CACHE:-x}/a":      "error: not a variable",
		"${CACHE/a":          "error: not a variable",
		"${}":                "error: not a variable",
		"~no-such-user/a":    "error: names no user",
	} {
		got, literal, err := Expand(path, t.TempDir())

		if message, fails := strings.CutPrefix(want, "error: "); fails {
			if err == nil || !strings.Contains(err.Error(), message) {
				t.Errorf("%s: got %q and %v, want an error with %q", path, got, err, message)
			}
		} else if got != want || literal || err != nil {
			t.Errorf("%s: got %q, %v and %v, want %q", path, got, literal, err, want)
		}
	}
}

func TestWhatExistsKeepsItsPlace(t *testing.T) {
	folder, home := t.TempDir(), t.TempDir()
	t.Setenv("HOME", home)

	for _, path := range []string{folder + "/~/old", folder + "/~/both", folder + "/${UNSET_IN_TEST}/old", home + "/both", home + "/expanded"} {
		if err := os.MkdirAll(path, 0o700); err != nil {
			t.Fatal(err)
		}
	}

	for path, want := range map[string]string{
		"~/old":                "~/old",
		"~/both":               "~/both",
		"~/new":                "~/new",
		"~/expanded":           filepath.Join(home, "expanded"),
		"${UNSET_IN_TEST}/old": "${UNSET_IN_TEST}/old",
		"${UNSET_IN_TEST}/new": "${UNSET_IN_TEST}/new",
	} {
		if got, literal, err := Expand(path, folder); got != want || literal != (want == path) || err != nil {
			t.Errorf("%s: got %q, %v and %v, want %q", path, got, literal, err, want)
		}
	}
}
