package conf

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestADataFolderKeepsItsSizeOnceItHasDevices(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "new", "cache")

	expect := func(asked, book, store int64, warnings int) {
		t.Helper()

		config, err := InitData(folder, asked)
		if err != nil {
			t.Fatal(err)
		}

		got := config.Env.Books[0]
		if got.Size != book || got.Stores[0].Size != store || len(config.Warnings) != warnings {
			t.Errorf("asked for %d: book %d, store %d, warnings %q", asked, got.Size, got.Stores[0].Size, config.Warnings)
		}

		if config.Serve.Admin != filepath.Join(folder, "admin.sock") {
			t.Errorf("the admin socket is %s", config.Serve.Admin)
		}
	}

	expect(0, 64*MiB, GiB, 0)
	expect(200*GiB, 2*GiB, 200*GiB, 0)
	expect(20*MiB, 8*MiB, 20*MiB, 0)

	if err := os.WriteFile(filepath.Join(folder, "store"), nil, 0o600); err != nil {
		t.Fatal(err)
	}

	expect(0, 8*MiB, 20*MiB, 0)
	expect(20*MiB, 8*MiB, 20*MiB, 0)
	expect(GiB, 8*MiB, 20*MiB, 1)
}

func TestADataFolderOfAnImpossibleSizeIsNotMade(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "cache")

	for _, size := range []int64{MiB, 100 * PiB} {
		_, err := InitData(folder, size)
		if _, statError := os.Stat(folder); !errors.Is(err, ErrDataSize) || statError == nil {
			t.Errorf("%d: got %v, and the folder: %v", size, err, statError)
		}
	}
}
