package inspect

import (
	"context"
	"errors"
	"strings"
	"testing"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/engine/provision"
	"mse/pkg/format"
)

// crashedCache returns a cache whose journal awaits a replay.
func crashedCache(t *testing.T) (conf.Env, *aio.Simulation) {
	t.Helper()

	book := conf.DefaultBook("book", "/book", 2<<20)
	book.Stores = []conf.Store{conf.DefaultStore("store", "/store", 2<<20)}

	env, disk := conf.DefaultEnv(), aio.NewSimulation(1)
	env.MemoryTarget, env.StatelogPath, env.Books = conf.MemoryTarget{Bytes: 8 << 20}, "/", []conf.Book{book}

	if _, err := provision.Configure(context.Background(), env, provision.Options{FS: disk}); err != nil {
		t.Fatal(err)
	}

	opened, err := engine.Open(env, engine.Options{FS: disk, FixedMemory: true})
	if err != nil {
		t.Fatal(err)
	}

	survivor := disk.Crash()
	_ = opened.Close() // the power is gone

	return env, survivor
}

func TestEveryListingWarnsOfAnUnreadableJournalAndWritesNothing(t *testing.T) {
	ctx := context.Background()
	env, disk := crashedCache(t)

	var warnings string

	inspector := Inspector{Env: env, FS: disk, Warn: func(message string) { warnings += message }}

	books, err := inspector.Superblocks(ctx)
	if err != nil || warnings != "" {
		t.Fatalf("a sound book gave %v, %q", err, warnings)
	}

	for _, part := range books[0].Parts {
		if strings.HasPrefix(part.Name, "slot journal") {
			for offset := part.Offset; offset < part.Offset+4*format.BlockSize; offset += format.BlockSize {
				err = errors.Join(err, disk.SpoilSector("/book", offset))
			}
		}
	}

	if err != nil {
		t.Fatal(err)
	}

	disk.Inject(func(operation aio.Operation) aio.Fault {
		if operation.Kind != aio.KindRead {
			t.Errorf("inspection did %+v", operation)
		}

		return aio.Fault{}
	})

	listings := map[string]func() error{
		"objects": func() error { return errorOf(inspector.Objects(ctx, func(*Object) error { return nil })) },
		"journal": func() error { return errorOf(inspector.Journal(ctx, func(Record) error { return nil })) },
		"slots":   func() error { return inspector.Slots(ctx, func(Slot) error { return nil }) },
		"bans":    func() error { return errorOf(inspector.Bans(ctx)) },
		"state":   func() error { return errorOf(inspector.State(ctx, 10)) },
	}

	for name, list := range listings {
		warnings = ""

		if err := list(); err != nil || !strings.Contains(warnings, "unreadable sector") || !strings.Contains(warnings, "counts as empty") {
			t.Errorf("%s gave %v, %q", name, err, warnings)
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }
