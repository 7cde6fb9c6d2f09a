package proxy_test

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"mse/pkg/conf"
	"mse/pkg/proxy"
)

func TestTheManualsExamplesCompile(t *testing.T) {
	for _, page := range []string{"rules.md", "large-objects.md"} {
		t.Run(page, func(t *testing.T) { checkExamples(t, "../../docs/"+page) })
	}
}

func checkExamples(t *testing.T, page string) {
	manual, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}

	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "sorry.html"), nil, 0o600); err != nil {
		t.Fatal(err)
	}

	examples := regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllSubmatch(manual, -1)
	if len(examples) == 0 {
		t.Fatal("the manual has no example")
	}

	for _, example := range examples {
		config, err := conf.Parse(filepath.Join(folder, "mse.toml"), example[1])
		if err == nil {
			err = proxy.Check(config)
		}

		if err != nil {
			t.Errorf("%v, in:\n%s", err, example[1])
		}
	}
}
