package engine

import (
	"bytes"
	"compress/gzip"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mse/pkg/format"
)

var writeSample = flag.Bool("write-sample", false, "write the sample book and store of the present format version")

func sampleFolder(version int) string { return fmt.Sprint("../../testdata/format", version) }

// sampleSizes are the live objects of every sample. Their bodies compress well.
var sampleSizes = map[string]int{"empty": 0, "small": 1000, "paged": 300 * kib, "soft": 10, "in the journal": 5000}

func sampleBody(key string, size int) []byte {
	return bytes.Repeat([]byte(key+" "), size)[:size]
}

// TestWriteSample leaves a book as a crash would, with every kind of record in it.
func TestWriteSample(t *testing.T) {
	if !*writeSample {
		t.Skip("run with -write-sample when the format gets a new version")
	}

	withRig(t, testEnv(testBook("book", mib, 10*mib)), func(r *rig) {
		put := func(key string, size int) {
			description := describe(key, "tag", strings.Repeat("long", 100))
			description.Lifetime.Expires, description.Lifetime.Grace = time.Now().AddDate(100, 0, 0), time.Hour
			r.must(r.store(description, Placement{}, sampleBody(key, size)))
		}

		for _, key := range []string{"empty", "small", "paged", "soft", "purged", "banned", "banned later"} {
			put(key, sampleSizes[key])
		}

		r.putVariant("en", Placement{})
		r.putVariant("de", Placement{})
		r.must(errors.Join(r.Ban("^banned$"), second(r.Purge([]byte("soft"), Soft)), r.books.all()[0].current.Load().Checkpoint()))

		put("in the journal", sampleSizes["in the journal"])
		r.must(errors.Join(r.Ban("^banned later$"), second(r.Purge([]byte("purged"), Hard))))
		r.cutPower()

		r.saveSample(sampleFolder(format.Version), "/book", "book", mib)
		r.saveSample(sampleFolder(format.Version), "/book.store1", "store", 10*mib)
		r.open()
	})
}

func (r *rig) saveSample(folder, path, name string, size int) {
	var packed bytes.Buffer

	data := make([]byte, size)
	r.must(r.disk.ReadRaw(path, 0, data))

	packer := gzip.NewWriter(&packed)
	r.must(errors.Join(second(packer.Write(data)), packer.Close(), os.MkdirAll(folder, 0o755)))
	r.must(os.WriteFile(filepath.Join(folder, name+".gz"), packed.Bytes(), 0o644))
}

func (r *rig) loadSample(folder, path, name string) {
	packed, err := os.ReadFile(filepath.Join(folder, name+".gz"))
	r.must(err)

	unpacker, err := gzip.NewReader(bytes.NewReader(packed))
	r.must(err)

	data, err := io.ReadAll(unpacker)
	r.must(errors.Join(err, r.disk.WriteRaw(path, 0, data)))
}

func TestEveryFormatVersionOpensWhole(t *testing.T) {
	for version := 1; version <= format.Version; version++ {
		withRig(t, testEnv(testBook("book", mib, 10*mib)), func(r *rig) {
			r.offline(func() {
				r.loadSample(sampleFolder(version), "/book", "book")
				r.loadSample(sampleFolder(version), "/book.store1", "store")
				r.mustBeClean()
			})

			for key, size := range sampleSizes {
				object := r.lookup(key)
				body, err := readBody(object)

				if err != nil || !bytes.Equal(body, sampleBody(key, size)) || string(object.Meta()) != "of "+key ||
					!slices.Contains(object.Tags(), "tag") || object.Lifetime().Expires.After(time.Now()) == (key == "soft") {
					t.Errorf("version %d: %s has %d bytes (%v), %q, %v", version, key, len(body), err, object.Meta(), object.Lifetime())
				}

				object.Close()
			}

			r.expect(false, "purged", "banned", "banned later")
			r.purgeTag("tag", len(sampleSizes))

			if hits := r.variantHits([]string{"en", "de"}); hits != 2 {
				t.Errorf("version %d: %d variants", version, hits)
			}
		})
	}
}

const slicesSample = "../../testdata/format1-slices"

// sampleFilm is sliced so that its slices are paged, except for the last.
func sampleFilm(key string) film {
	f := film{key, Slicing{Size: 3*300*kib + 100, SliceSize: 300 * kib}}
	copy(f.Generation[:], key)

	return f
}

func sampleSlice(f film, index int64) []byte {
	return sampleBody(fmt.Sprint(f.key, index), int(f.SliceLength(index)))
}

// TestWriteSlicesSample leaves parents, slices and orphans in the tables and in the journal.
// Every film lacks its slice 1.
func TestWriteSlicesSample(t *testing.T) {
	if !*writeSample {
		t.Skip("run with -write-sample when the format gets a new version")
	}

	withRig(t, testEnv(testBook("book", mib, 10*mib)), func(r *rig) {
		put := func(f film) {
			description := f.describe()
			description.Lifetime.Expires = time.Now().AddDate(100, 0, 0)
			r.must(r.store(description, Placement{}, nil))

			for _, index := range []int64{0, 2, 3} {
				writer, err := r.CreateSlice(f.slice(index), Placement{})
				r.must(errors.Join(err, second(writer.Write(sampleSlice(f, index))), writer.Commit()))
			}
		}

		put(sampleFilm("in the tables"))
		put(sampleFilm("purged"))
		r.must(r.books.all()[0].current.Load().Checkpoint())

		put(sampleFilm("in the journal"))
		r.must(second(r.Purge([]byte("purged"), Hard)))
		r.cutPower()

		r.saveSample(slicesSample, "/book", "book", mib)
		r.saveSample(slicesSample, "/book.store1", "store", 10*mib)
		r.open()
	})
}

func TestTheSampleWithSlicesOpensWhole(t *testing.T) {
	withRig(t, testEnv(testBook("book", mib, 10*mib)), func(r *rig) {
		r.offline(func() {
			r.loadSample(slicesSample, "/book", "book")
			r.loadSample(slicesSample, "/book.store1", "store")
			r.mustBeClean()
		})

		r.expectCounter("MSE4_BOOK.book.g_slices", 9)
		r.expectHeld(6)
		r.expectSlices(sampleFilm("purged"), 0)

		for _, f := range []film{sampleFilm("in the tables"), sampleFilm("in the journal")} {
			for _, index := range []int64{0, 2, 3} {
				object, err := r.LookupSlice(f.slice(index))
				r.must(err)

				if body, err := readBody(object); err != nil || !bytes.Equal(body, sampleSlice(f, index)) {
					t.Errorf("slice %d of %q has %d bytes (%v)", index, f.key, len(body), err)
				}

				object.Close()
			}
		}
	})
}
