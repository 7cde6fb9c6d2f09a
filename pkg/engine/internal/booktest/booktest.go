// Package booktest runs one book and its stores on simulated devices, without an engine.
// The tests of book and reserve share it. It must be used inside a synctest bubble.
//
// Everything random follows from the seed, so the same calls give the same result.
package booktest

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// Main runs a package's tests with a fixed seed, and that many cases for each property.
// Eviction ranks from samples, so a new seed in every run could make a test flaky. To try
// other cases, pass -rapid.seed=0 and -rapid.checks.
func Main(m *testing.M, cases int) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", strconv.Itoa(cases))); err != nil {
		panic(err)
	}

	m.Run()
}

// T is the part of testing.T and rapid.T that a rig needs.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Rig is an open book with its stores.
type Rig struct {
	Book     *book.Book
	Stores   []*store.Store
	Disk     *aio.Simulation
	Sequence *book.Sequence

	t      T
	config conf.Book
	clock  *clock.Clock
}

// Config returns the default settings of a small book with stores of these sizes.
func Config(storeSizes ...int64) conf.Book {
	config := conf.DefaultBook("book", "/book", 2<<20)
	for index, size := range storeSizes {
		id := fmt.Sprint("store", index)
		config.Stores = append(config.Stores, conf.DefaultStore(id, "/"+id, size))
	}

	return config
}

// New makes the devices and opens them. The caller must Close the rig.
func New(t T, seed uint64, config conf.Book) *Rig {
	r := &Rig{t: t, config: config, clock: clock.New(nil), Disk: aio.NewSimulation(seed)}

	geometry, err := config.Geometry(config.Size)
	r.Must(err)

	super := format.Superblock{UID: format.UID(seed | 1), ID: config.ID, Secret: 1, Term: format.FirstTerm, Clean: true, Geometry: geometry}
	for index, entry := range config.Stores {
		super.Stores[index] = format.StoreEntry{ID: entry.ID, UID: format.UID(index + 1), Size: entry.Size}

		device := r.device(entry.Filename, aio.Create)
		r.Must(errors.Join(device.Resize(entry.Size), device.Close()))
	}

	device := r.device(config.Filename, aio.Create)
	r.Must(errors.Join(device.Resize(config.Size), ledger.WriteSuperblock(device, &super), device.Close()))
	r.open()

	return r
}

// Must fails the test on an error.
func (r *Rig) Must(err error) {
	r.t.Helper()

	if err != nil {
		r.t.Fatalf("%v", err)
	}
}

func (r *Rig) device(path string, mode aio.Mode) aio.Device {
	device, err := r.Disk.Open(path, aio.Options{Mode: mode})
	r.Must(err)

	return device
}

func (r *Rig) open() {
	image, err := ledger.Read(r.device(r.config.Filename, aio.ReadWrite))
	r.Must(err)

	// Recovery would drop a damaged object in silence, and no test here damages a device.
	r.Must(image.Scan(func(*ledger.Object) error { return nil }, func(fault ledger.Fault) {
		r.t.Fatalf("the book is damaged: %+v", fault)
	}))

	counters := &book.Counters{Stores: map[string]*counter.Store{}, Objects: new(counter.Objects)}
	for _, config := range r.config.Stores {
		counters.Stores[config.ID] = new(counter.Store)
	}

	logger, sequence := slog.New(slog.DiscardHandler), new(book.Sequence)

	opened, err := book.Open(image, book.Options{
		Config: r.config, Eviction: conf.DefaultEnv().Eviction, Unfolded: 4 << 20,
		Sequence: sequence, Clock: r.clock, Counters: counters, Logger: logger,
	})
	r.Must(err)

	r.Book, r.Sequence, r.Stores = opened, sequence, nil

	for index, config := range r.config.Stores {
		state := r.Book.Store(uint8(index))
		budget := store.Budget{Reads: 1 << 20, WriteBuffer: store.MinWriteBuffer}

		r.Stores = append(r.Stores, store.New(r.device(config.Filename, aio.ReadWrite), state.Space, config, budget, logger))
		state.Online.Store(r.Stores[index])
	}
}

// Close closes the book and then its stores.
func (r *Rig) Close() error {
	err := r.Book.Close()
	for _, open := range r.Stores {
		err = errors.Join(err, open.Close())
	}

	return err
}

// Restart stops cleanly and starts again.
func (r *Rig) Restart() {
	r.Must(r.Close())
	r.open()
}

// Crash cuts the power and starts again.
func (r *Rig) Crash() {
	survivor := r.Disk.Crash()
	_ = r.Close() // it fails, because the power is off

	r.Disk = survivor
	r.open()
}

// Object describes an object. All its bytes follow from its sequence number.
type Object struct {
	Sequence uint64
	Store    uint8
	Key      string
	Variant  string // empty if the object does not vary
	Tag      string // empty for no tag
	Expires  time.Time
	Warm     bool

	LabelLength int // a long label makes the description take several slots
	MetaLength  int
	Chunks      int
	ChunkLength int
}

// Description returns what the book is told of the object.
func (o Object) Description() format.Description {
	description := format.Description{Key: []byte(o.Key), Label: o.bytes(0, o.LabelLength), Expires: o.Expires.UnixMilli()}
	if o.Variant != "" {
		description.Vary, description.Variant = []byte("Accept"), []byte(o.Variant)
	}

	if o.Tag != "" {
		description.Tags = description.Tags.Append(o.Tag)
	}

	return description
}

// MaxLength bounds the label, the metadata and each chunk of an Object.
const MaxLength = 256 << 10

var noise = func() []byte {
	data := make([]byte, 2*MaxLength)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it never fails

	return data
}()

// bytes returns one part of the object: 0 is the label, 1 the metadata, and the chunks follow.
func (o Object) bytes(part, length int) []byte {
	return noise[(o.Sequence*101+uint64(part))%MaxLength:][:length]
}

// Put appends an object to its store, and inserts it in the book.
func (r *Rig) Put(object Object) (book.Ref, error) {
	head := format.Head{Sequence: object.Sequence, Description: object.Description(), Meta: object.bytes(1, object.MetaLength)}
	record := head.AppendPrefix(nil, r.Book.UID)

	payloads := []store.Payload{{Pieces: [][]byte{record}, Length: format.RoundUp(int64(len(record)), format.Granule), Warm: object.Warm}}
	for chunk := range object.Chunks {
		payloads = append(payloads, store.Payload{Pieces: [][]byte{object.bytes(2+chunk, object.ChunkLength)}, Length: int64(object.ChunkLength), Warm: object.Warm})
	}

	var extents []format.Extent

	target := r.Stores[object.Store]
	defer func() { target.Release(extents...) }()

	for _, payload := range payloads {
		extent, err := target.Append(payload)
		if err != nil {
			return book.Ref{}, err
		}

		extents = append(extents, extent)
	}

	return r.Book.Insert(book.Insertion{Store: target, Sequence: object.Sequence, Description: &head.Description, Head: extents[0], Chunks: extents[1:]})
}

// Find looks an object up by its key, and reports whether the book has that very object.
func (r *Rig) Find(object Object) (book.Ref, bool) {
	found := r.Book.Find(nil, []byte(object.Key))

	at := slices.IndexFunc(found, func(found book.Found) bool { return found.WholeSequence == object.Sequence })
	if at < 0 {
		return book.Ref{}, false
	}

	return found[at].Ref, true
}

// Verify fails the test unless the book has an object, and all its bytes read back right.
func (r *Rig) Verify(object Object) {
	r.t.Helper()

	ref, found := r.Find(object)
	if !found {
		r.t.Fatalf("%+v is not in the book", object)
	}

	var head format.Head

	record, err := r.Book.ReadHead(ref, &head)
	if err != nil {
		r.t.Fatalf("reading the head record of %+v: %v", object, err)
	}
	defer record.Release()

	chunks, _ := r.Book.HoldChunks(ref)
	defer r.Stores[object.Store].Release(chunks...)

	if !bytes.Equal(head.Meta, object.bytes(1, object.MetaLength)) || len(chunks) != object.Chunks {
		r.t.Fatalf("%+v has the wrong metadata, or %d chunks", object, len(chunks))
	}

	for index, chunk := range chunks {
		buffer, err := r.Stores[object.Store].Read(chunk)
		r.Must(err)

		if !bytes.Equal(buffer.Bytes, object.bytes(2+index, object.ChunkLength)) {
			r.t.Fatalf("chunk %d of %+v has the wrong bytes", index, object)
		}

		buffer.Release()
	}
}
