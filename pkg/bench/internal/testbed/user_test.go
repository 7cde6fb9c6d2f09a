package testbed

import (
	"strings"
	"testing"

	"mse/internal/workload"
	"mse/pkg/bench/internal/sizing"
	"mse/pkg/conf"
)

func TestAReadOfOtherBytesIsAnError(t *testing.T) {
	layout := sizing.Layout{Store: conf.MinStoreSize, Book: 8 * conf.MiB, Memory: 8 * conf.MiB, Policy: conf.LRU}

	bed, err := Open(t.Context(), Options{Layout: layout, FixedMemory: true, Folder: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer bed.Close()

	user, written := bed.User(), workload.Object{ID: 1, Size: 5000}
	user.SetKey(written)

	if admitted, err := user.Write(written); !admitted || err != nil {
		t.Fatal(admitted, err)
	}

	if found, err := user.Read(t.Context(), written); found != InMemory || err != nil {
		t.Fatal(found, err)
	}

	for want, other := range map[string]workload.Object{"are not those": {ID: 2, Size: 5000}, "has 5000 bytes": {ID: 1, Size: 4999}} {
		if _, err := user.Read(t.Context(), other); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want %q", err, want)
		}
	}
}
