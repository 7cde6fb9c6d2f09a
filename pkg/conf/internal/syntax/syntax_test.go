package syntax

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var wellFormed = []struct{ text, want string }{
	{`a: 1; b = 2, c = 3 d: 4`, `{ a = 1, b = 2, c = 3, d = 4 }`},
	{"# one\na: 1 // two\n/* three\n*/ b: /**/ 2", `{ a = 1, b = 2 }`},
	{`a: "x" "y" /* between */ "z";`, `{ a = "xyz" }`},
	{`a: "# // /* are text";`, `{ a = "# // /* are text" }`},
	{`a: "\x41\t\"\\\n"; b: "\d";`, `{ a = "A\u0009\"\\\n", b = '\d' }`},
	{`a: TRUE; b: False;`, `{ a = true, b = false }`},
	{`a: 0x1F; b: 0XffL; c: 10000000000L; d: -7LL; e: 010; f: +3;`, `{ a = 31, b = 255, c = 10000000000, d = -7, e = 10, f = 3 }`},
	{`a: .5; b: 1.; c: -2e3;`, `{ a = 0.5, b = 1.0, c = -2000.0 }`},
	{`a: (1, "b", {c: [1, 2,]},); d: (); e: {};`, `{ a = [1, "b", { c = [1, 2] }], d = [], e = { } }`},
	{`*memory_weight* = 2; a-b_c = 1;`, `{ "*memory_weight*" = 2, a-b_c = 1 }`},
	{"a = 1_000\nb = 0o17\nc = 1e3\nd = '\\'\n", `{ a = 1000, b = 15, c = 1000.0, d = '\' }`},
	{"[a.b]\nc.d = 1\n[a]\ne = 2", `{ a = { b = { c = { d = 1 } }, e = 2 } }`},
	{"[[a]]\n[[a.b]]\nx = 1\n[[a]]\n[a.c]\n", `{ a = [{ b = [{ x = 1 }] }, { c = { } }] }`},
	{`a = { b = "\u00e9" }`, `{ a = { b = "é" } }`},
	{"", `{ }`},
}

var malformed = []struct{ text, want string }{
	{"a: {\n b: 1;\n", `f:1: this "{" is never closed`},
	{"a: (\n{ b: 1;\n);", `f:3: expected "}" to close the "{" at f:2, found ")"`},
	{"a: 1;\nb: \"open;\nc: \"x\";", `f:2: this string has no closing "`},
	{"a: 1;\n/* open", `f:2: this /* comment is never closed`},
	{"a: 1;\na: 2;", `f:2: a is set twice; it is also at f:1`},
	{"a: 10G;", `f:1: expected a number, true, false or a string in double quotes, found "10G"`},
	{"a: “x”;", `a string goes in plain double quotes`},
	{"a: (1 2);", `expected "," or ")", found "2"`},
	{"a: 99999999999999999999;", `is too large`},
	{"a: \"caf\xe9\";", `is not UTF-8`},
	{"[a]\nb = \"caf\xe9\"", `f:2: "caf` + undecodable + `" is not UTF-8`},
	{"[a]\nb = 1\nb = 2", `f:3: b is set twice; it is also at f:2`},
	{"[a]\n\nb = 10g", `f:3: not valid TOML`},
	{"[a]\nb =\u00a01", `f:2: not valid TOML: the line has the special space U+00A0`},
	{"[a]\nb = “x”", `f:2: not valid TOML: the line has the typographic quote “`},
	{"[a]\n[b]\n[a]", `f:3: not valid TOML`},
	{"[a]\nb = 99999999999999999999", `f:2: not valid TOML`},
	{"\x7fELF\x02\x01\x00\x00", `not a text file`},
	{"a: " + strings.Repeat("(", 100), `nested too deeply: the limit is 32`},
	{"[x]\na = " + strings.Repeat("[", 100) + strings.Repeat("]", 100), `nested too deeply: the limit is 32`},
	{"[" + strings.Repeat("a.", 100) + "a]", `nested too deeply: the limit is 32`},
	{"a: (" + strings.Repeat("1,", MaxValues) + ")", `too many values`},
	{strings.Repeat("#", MaxBytes+1), `the limit is 1 MiB`},
}

func TestValuesAreRead(t *testing.T) {
	for _, test := range wellFormed {
		document, err := Parse("f", []byte(test.text))
		if err != nil {
			t.Errorf("%s: %v", test.text, err)
		} else if got := document.Root.Inline(); got != test.want {
			t.Errorf("%s\n got %s\nwant %s", test.text, got, test.want)
		}
	}
}

func TestFaultsNameLineAndCause(t *testing.T) {
	for _, test := range malformed {
		if _, err := Parse("f", []byte(test.text)); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%.60q\n got %v\nwant %s", test.text, err, test.want)
		}
	}
}

func TestHowAFileIsSavedChangesNothing(t *testing.T) {
	encoded := func(as encoding.Encoding) func(string) string {
		return func(text string) string {
			saved, _ := as.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))

			return saved
		}
	}

	ways := map[string]func(string) string{
		"BOM":               encoded(unicode.UTF8BOM),
		"UTF-16LE":          encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":          encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE, no BOM":  encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE, no BOM":  encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":            encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"CR":                func(text string) string { return strings.ReplaceAll(text, "\n", "\r") },
		"tabs":              func(text string) string { return strings.ReplaceAll(text, " ", "\t") },
		"no final newline":  strings.TrimSpace,
		"a Latin-1 comment": func(text string) string { return strings.Replace(text, "ü", "\xfc", 1) },
	}

	for _, text := range []string{"# für\n[a]\nb = \"é\"\n", "// für\na: {\nb = \"é\"; };\n"} {
		for way, save := range ways {
			document, err := Parse("f", []byte(save(text)))
			if err != nil {
				t.Errorf("%s: %v", way, err)
			} else if b := document.Root.Child("a").Child("b"); b.Text != "é" || b.Line != 3 {
				t.Errorf("%s: got %q at line %d", way, b.Text, b.Line)
			}
		}
	}
}

func TestIncludes(t *testing.T) {
	folder := t.TempDir()
	files := map[string]string{
		"main":       "a: {\n@include \"sub/first\"\nd: 3 }",
		"sub/first":  "b: 1\n@include \"second\"",
		"sub/second": "\n\nc: 2",
		"cycle":      `@include "sub/back"`,
		"sub/back":   `@include "../cycle"`,
		"missing":    `@include "absent"`,
		"folder":     `@include "sub"`,
		"empty":      "",
		"many":       strings.Repeat("@include \"empty\"\n", MaxIncludes+1),
		"half":       strings.Repeat("#", MaxBytes/2),
		"large":      `@include "half" @include "half"`,
	}

	for depth := range MaxIncludeDepth + 2 {
		files[fmt.Sprint("deep", depth)] = fmt.Sprintf(`@include "deep%d"`, depth+1)
	}

	for name, text := range files {
		path := filepath.Join(folder, name)
		if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(text), 0o600) != nil {
			t.Fatal("cannot write", path)
		}
	}

	document, err := Read(filepath.Join(folder, "main"))
	if err != nil {
		t.Fatal(err)
	}

	if got := document.Root.Inline(); got != "{ a = { b = 1, c = 2, d = 3 } }" {
		t.Errorf("got %s", got)
	}

	if at := document.Root.Child("a").Child("c").Position; at != (Position{filepath.Join(folder, "sub/second"), 3}) {
		t.Errorf("c is at %v", at)
	}

	for name, want := range map[string]string{
		"cycle": "form a cycle", "missing": "no such file", "folder": "not a regular file",
		"many": "too many includes", "large": "too large with", "deep0": "nested too deeply",
	} {
		if _, err := Read(filepath.Join(folder, name)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
}

// FuzzLibconfig checks that no text panics or loops, and that whatever is
// accepted has the same values once it is written as TOML.
func FuzzLibconfig(f *testing.F) {
	for _, test := range append(wellFormed, malformed[:15]...) {
		f.Add([]byte(test.text))
	}

	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := decodeText("f", data)
		if err != nil || strings.Contains(text, includeDirective) {
			return
		}

		root, err := parseLibconfig("f", text)
		if err != nil {
			if err.Line < 1 || err.Line > strings.Count(text, "\n")+1 {
				t.Fatalf("%v is outside the file", err)
			}

			return
		}

		again, err := parseTOML("f", root.TOML())
		if err != nil || !sameValues(root, again) {
			t.Fatalf("%s became\n%s\nand then %v", root.Inline(), root.TOML(), err)
		}
	})
}

func sameValues(a, b *Node) bool {
	if b == nil || a.Kind != b.Kind || len(a.Children) != len(b.Children) {
		return false
	}

	for i, child := range a.Children {
		other := b.Children[i]
		if a.Kind == Table {
			other = b.Child(child.Name)
		}

		if !sameValues(child, other) {
			return false
		}
	}

	return a.Text == b.Text && a.Integer == b.Integer && a.Float == b.Float && a.Bool == b.Bool
}
