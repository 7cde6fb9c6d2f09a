package bench

import (
	"strings"
	"testing"

	"mse/pkg/bench/internal/workload"
	"mse/pkg/conf"
	"mse/pkg/engine"
)

func TestAReadOfOtherBytesIsAnError(t *testing.T) {
	sizes := layout{store: conf.MinStoreSize, book: 8 * conf.MiB, memory: 8 * conf.MiB, policy: conf.LRU}

	bed, err := openTestbed(t.Context(), site{parent: t.TempDir()}, sizes, nil, engine.Options{FixedMemory: true})
	if err != nil {
		t.Fatal(err)
	}
	defer bed.close()

	u, written := &user{bed: bed}, workload.Object{ID: 1, Size: 5000}
	u.aim(written)

	if admitted, err := u.write(written); !admitted || err != nil {
		t.Fatal(admitted, err)
	}

	if found, err := u.read(t.Context(), written); found != inMemory || err != nil {
		t.Fatal(found, err)
	}

	for want, other := range map[string]workload.Object{"are not those": {ID: 2, Size: 5000}, "has 5000 bytes": {ID: 1, Size: 4999}} {
		if _, err := u.read(t.Context(), other); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want %q", err, want)
		}
	}
}
