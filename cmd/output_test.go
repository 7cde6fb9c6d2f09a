package cmd

import (
	"bytes"
	"strings"
	"testing"
)

func TestOtherPeoplesTextIsHarmless(t *testing.T) {
	var out bytes.Buffer

	app := &application{stdout: &out}

	table := app.newTable("URL", ">p99.9")
	table.row("/\x1b[2J\n\u202e\xff", "1")
	table.row("/é", "100")

	csv := app.newCSV("url", "size")
	csv.row("=cmd()", "-1")
	csv.row("\t@a,b", "-1+1")

	if table.flush() != nil || csv.flush() != nil {
		t.Fatal("cannot print")
	}

	want := `URL                   p99.9
/\x1b[2J\n\u202e\xff      1
/é                      100
url,size
'=cmd(),-1
"\t@a,b",'-1+1
`
	if out.String() != want {
		t.Errorf("got\n%swant\n%s", &out, want)
	}
}

func TestALongTableStreams(t *testing.T) {
	var out bytes.Buffer

	table := (&application{stdout: &out}).newTable("A")
	for range tablePageRows + 1 {
		table.row("x")
	}

	if out.Len() == 0 {
		t.Error("nothing was printed before the end")
	}

	if table.flush() != nil || out.String() != "A\n"+strings.Repeat("x\n", tablePageRows+1) {
		t.Errorf("got %.40q", &out)
	}
}
