package engine_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"time"

	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/engine/provision"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}

	return value
}

// An object is stored, and is still there after a restart.
func Example() {
	folder := must(os.MkdirTemp("", "mse"))
	defer os.RemoveAll(folder)

	book := conf.DefaultBook("book", filepath.Join(folder, "book"), 8<<20)
	book.Stores = []conf.Store{conf.DefaultStore("store", filepath.Join(folder, "store"), 16<<20)}

	env := conf.DefaultEnv()
	env.MemoryTarget = conf.MemoryTarget{Bytes: 32 << 20}
	env.Books = []conf.Book{book}

	must(provision.Configure(context.Background(), env, provision.Options{}))

	cache := must(engine.Open(env, engine.Options{FixedMemory: true}))
	lifetime := engine.Lifetime{Stored: time.Now(), Expires: time.Now().Add(time.Hour)}

	writer := must(cache.Create(cache.Ticket(), engine.Description{Key: "greeting", Lifetime: lifetime}, engine.Placement{}, -1))
	must(io.WriteString(writer, "hello"))
	fmt.Println("commit:", writer.Commit())
	fmt.Println("close:", cache.Close())

	cache = must(engine.Open(env, engine.Options{FixedMemory: true}))
	defer cache.Close()

	object := must(cache.Lookup([]byte("greeting"), nil))
	defer object.Close()

	body := must(io.ReadAll(object.Reader(context.Background(), 0, -1)))
	fmt.Printf("%s, from disk: %t\n", body, object.FromDisk())

	// Output:
	// commit: <nil>
	// close: <nil>
	// hello, from disk: true
}
