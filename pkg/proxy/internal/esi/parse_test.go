package esi

import (
	"strings"
	"testing"
)

func render(page string) string {
	var output strings.Builder

	for part := range Parse(page) {
		output.WriteString(part.Text)

		if part.Source != "" {
			output.WriteString("[" + part.Source + "|" + part.Alternative + "]")
		}
	}

	return output.String()
}

var pages = map[string]string{
	`a<esi:include src="/x"/>b`:                                       "a[/x|]b",
	`<esi:include alt='/y' src = "/x?a=1&amp;copy=>" ></esi:include>`: "[/x?a=1&copy=>|/y]",
	"<esi:include\n\tsrc=\"/x\"/>":                                    "[/x|]",
	`a<esi:remove>b<esi:include src="/x"/></esi:remove>c`:             "ac",
	`a<esi:remove>b<!--esi c -->d</esi:remove>e`:                      "ae",
	`a<esi:remove/>b<!--esi c-->`:                                     "ab c",
	`a<esi:comment text="b > c"/>d`:                                   "ad",
	`a<!--esi <p><esi:include src="/x"/></p>-->b<!-- c -->`:           "a <p>[/x|]</p>b<!-- c -->",
	`a<esi:remove >b</esi:remove >c`:                                  "ac",
	`a<esi:comment text="<b>" x/>c`:                                   "ac",
	`a<!--esi <esi:include src="/x"/>b`:                               "a [/x|]b",
	`a<esi:include/>b`:                                                "ab",
	`yesi: <b>esi:</b>`:                                               "yesi: <b>esi:</b>",
	`a<esi:include src="/x`:                                           "a",
}

func TestPagesAreSplit(t *testing.T) {
	for page, want := range pages {
		if got := render(page); got != want {
			t.Errorf("%s gave %q, want %q", page, got, want)
		}
	}
}

func TestCommentsAndCDATAAreText(t *testing.T) {
	for _, text := range []string{
		`<!-- <esi:include src="/x"/> -->`, `<![CDATA[<esi:include src="/x"/>]]>`, `<!-- the <esi:remove> tag -->`,
		`<![CDATA[<!--esi ]]>`, `<!---->`, `<!-->`,
	} {
		if got, want := render(text+`<esi:include src="/y"/>`), text+"[/y|]"; got != want {
			t.Errorf("%s gave %q, want %q", text, got, want)
		}
	}
}

func TestBadMarkupCostsOnlyItsTag(t *testing.T) {
	const after, rendered = `z<p class="a" id='b'>it's<esi:include src="/y"/>end`, `z<p class="a" id='b'>it's[/y|]end`

	for _, bad := range []string{
		`<esi:comment don't cache/>`, `<esi:include src="/x/>`, `<esi:include src='/x">`, `<esi:include src=/x>`,
		`<esi:include src="/x""/>`, `<esi:remove>`, `<esi:include alt="/x"/>`, `</esi:remove ">`,
	} {
		faults := 0

		for part := range Parse(bad + after) {
			if part.Fault != "" {
				faults++
			}
		}

		if got := render(bad + after); got != rendered || faults != 1 {
			t.Errorf("%s gave %q with %d faults", bad, got, faults)
		}
	}
}

func FuzzParse(f *testing.F) {
	for page := range pages {
		f.Add(page)
	}

	f.Fuzz(func(t *testing.T, page string) {
		if got := render(page); !strings.Contains(page, "esi") && got != page {
			t.Errorf("%q became %q", page, got)
		}
	})
}

func BenchmarkCommentsThatNeverClose(b *testing.B) {
	page := strings.Repeat("<esi:remove><!--esi</esi:remove>", 10000)
	b.SetBytes(int64(len(page)))

	for b.Loop() {
		render(page)
	}
}
