package inspect

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/engine/provision"
	"mse/pkg/format"
)

const testSliceSize = 300 << 10

func must(t *testing.T, errs ...error) {
	t.Helper()

	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// slicedCache has a parent in the book "one". The listed slices of its body alternate between two books.
func slicedCache(t *testing.T, body []byte, indexes ...int64) Inspector {
	env, disk := conf.DefaultEnv(), aio.NewSimulation(1)
	env.MemoryTarget, env.StatelogPath = conf.MemoryTarget{Bytes: 8 << 20}, "/"

	for _, id := range []string{"one", "two"} {
		book := conf.DefaultBook(id, "/"+id, 2<<20)
		book.Stores = []conf.Store{conf.DefaultStore("store", "/"+id+".store", 10<<20)}
		env.Books = append(env.Books, book)
	}

	_, err := provision.Configure(t.Context(), env, provision.Options{FS: disk})
	must(t, err)

	cache, err := engine.Open(env, engine.Options{FS: disk, FixedMemory: true})
	must(t, err)

	slicing := engine.Slicing{Size: int64(len(body)), SliceSize: testSliceSize, Generation: engine.NewGeneration()}
	description := engine.Description{Key: "film", Slicing: slicing, Lifetime: engine.Lifetime{Stored: time.Now(), Expires: time.Now().Add(time.Hour)}}

	parent, err := cache.Create(cache.Ticket(), description, engine.Placement{Stores: "one"}, 0)
	must(t, err)
	must(t, parent.Commit())

	for _, index := range indexes {
		writer, err := cache.CreateSlice(engine.Slice{Parent: "film", Slicing: slicing, Index: index}, engine.Placement{Stores: env.Books[index%2].ID})
		must(t, err)

		_, err = writer.Write(body[index*testSliceSize:][:slicing.SliceLength(index)])
		must(t, err, writer.Commit())
	}

	must(t, cache.Close())

	return Inspector{Env: env, FS: disk}
}

// onlyObject returns the one object that is listed, and the outcome of writing its body.
func onlyObject(t *testing.T, inspector Inspector) (object Object, body []byte, err error) {
	t.Helper()

	var (
		count   int
		written bytes.Buffer
	)

	damaged, listing := inspector.Objects(t.Context(), func(listed *Object) error {
		count, object, err = count+1, *listed, listed.WriteBody(&written)

		return nil
	})
	if listing != nil || damaged != 0 || count != 1 {
		t.Fatalf("%d objects, %d damaged, %v", count, damaged, listing)
	}

	return object, written.Bytes(), err
}

func filmBody() []byte {
	body := make([]byte, 4*testSliceSize+7)
	_, _ = rand.NewChaCha8([32]byte{}).Read(body)

	return body
}

func TestASlicedBodyIsGatheredFromAllBooks(t *testing.T) {
	want := filmBody()
	inspector := slicedCache(t, want, 4, 3, 2, 1, 0)

	state, err := inspector.State(t.Context(), 1)
	must(t, err)

	counts := map[string]int64{"MAIN.n_object": 1, "MSE4_BOOK.one.g_slices": 3, "MSE4_STORE.two.store.g_slices": 2, "MSE4_STORE.two.store.g_objects": 0}
	for _, sample := range state.Counters {
		if count, listed := counts[sample.FullName()]; listed && count == sample.Value {
			delete(counts, sample.FullName())
		}
	}

	if len(counts) > 0 {
		t.Errorf("these counters are missing or differ: %v", counts)
	}

	for _, inspector.IDs = range [][]string{nil, {"one"}} {
		object, body, err := onlyObject(t, inspector)
		if err != nil || !bytes.Equal(body, want) || object.Size != int64(len(want)) || object.Present != object.Size || object.SlicesPresent != 5 {
			t.Errorf("%+v has %d bytes (%v)", object, len(body), err)
		}
	}
}

func TestMissingSlicesAreNamed(t *testing.T) {
	object, body, err := onlyObject(t, slicedCache(t, filmBody(), 0, 3))

	const want = "film: the books have only 2 of its 5 slices; the missing bytes are 307200-921599, 1228800-1228806"
	if fmt.Sprint(err) != want || len(body) > 0 || object.Present != 2*testSliceSize {
		t.Errorf("%d bytes are present, %d were written: %v", object.Present, len(body), err)
	}
}

func TestADamagedSliceProducesNoOutput(t *testing.T) {
	inspector := slicedCache(t, filmBody(), 0, 1, 2, 3, 4)
	must(t, inspector.FS.(*aio.Simulation).FlipBit("/two.store", 200<<10, 0))

	if _, body, err := onlyObject(t, inspector); !errors.Is(err, format.ErrChecksum) || len(body) > 0 {
		t.Errorf("%d bytes were written: %v", len(body), err)
	}
}
