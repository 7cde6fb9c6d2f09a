package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/zeebo/xxh3"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/check"
	"mse/pkg/engine/provision"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// rig is an engine on simulated devices, with a simulated clock.
type rig struct {
	*Engine
	t    testing.TB
	env  conf.Env
	disk *aio.Simulation
	wall aio.SimulatedClock

	// damaged says that the test has spoiled the devices, so fsck need not pass.
	damaged bool
}

func testBook(id string, size int64, storeSizes ...int64) conf.Book {
	book := conf.DefaultBook(id, "/"+id, size)
	for index, size := range storeSizes {
		name := fmt.Sprint("store", index+1)
		book.Stores = append(book.Stores, conf.DefaultStore(name, "/"+id+"."+name, size))
	}

	return book
}

func testEnv(books ...conf.Book) conf.Env {
	env := conf.DefaultEnv()
	env.MemoryTarget, env.StatelogPath, env.Books = conf.MemoryTarget{Bytes: 8 * mib}, "/", books

	return env
}

func oneStore(size int64) conf.Env { return testEnv(testBook("book", 8*mib, size)) }

func twoBooks() conf.Env {
	env := testEnv(testBook("one", 2*mib, 10*mib), testBook("two", 2*mib, 10*mib))
	env.DefaultStoreSelect = conf.SelectRoundRobin

	return env
}

// compileTestBan takes a pattern for the label, or after "meta " for Meta.
func compileTestBan(expression string) (BanTest, error) {
	pattern, onMeta := strings.CutPrefix(expression, "meta ")

	compiled, err := regexp.Compile(pattern)
	if err != nil {
		return BanTest{}, err
	}

	return BanTest{NeedsMeta: onMeta, Match: func(subject Subject) bool {
		if onMeta {
			return compiled.Match(subject.Meta)
		}

		return compiled.Match(subject.Label)
	}}, nil
}

// withRig runs a test against a fresh engine, and then checks its memory and its devices.
func withRig(t *testing.T, env conf.Env, test func(*rig)) {
	t.Helper()

	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, env: env, disk: aio.NewSimulation(1)}
		r.configure()
		r.open()

		defer func() {
			err := r.Close()
			synctest.Wait()

			if leaked := r.memory.Bytes(); leaked != 0 && !t.Failed() {
				t.Errorf("%d bytes of memory have leaked", leaked)
			}

			if !r.damaged && !t.Failed() {
				r.must(err)
				r.mustBeClean()
			}
		}()

		test(r)
	})
}

func (r *rig) must(err error) {
	r.t.Helper()

	if err != nil {
		r.t.Fatal(err)
	}
}

func second[T any](_ T, err error) error { return err }

func (r *rig) configure() {
	r.t.Helper()

	_, err := provision.Configure(context.Background(), r.env, provision.Options{FS: r.disk})
	r.must(err)
}

func (r *rig) tryOpen() error {
	opened, err := Open(r.env, Options{FS: r.disk, Now: r.wall.Now, FixedMemory: true, CompileBan: compileTestBan})
	if err == nil {
		r.Engine = opened
	}

	return err
}

func (r *rig) open() {
	r.t.Helper()
	r.must(r.tryOpen())
}

// offline runs work between a clean stop and a start.
func (r *rig) offline(work func()) {
	r.t.Helper()
	r.must(r.Close())
	work()
	r.open()
}

func (r *rig) restart() { r.offline(func() {}) }

// cutPower leaves the rig stopped, with the devices as they come back.
func (r *rig) cutPower() {
	survivor := r.disk.Crash()
	_ = r.Close()
	r.disk = survivor
}

func (r *rig) crash() {
	r.t.Helper()
	r.cutPower()
	r.open()
}

var noise = func() []byte {
	data := make([]byte, 4*mib)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)

	return data
}()

// bodyOf returns bytes that differ for each seed, without generating them.
func bodyOf(seed string, size int) []byte {
	start := int(xxh3.HashString(seed) % mib)
	if start+size <= len(noise) {
		return noise[start : start+size]
	}

	return bytes.Repeat(noise[start:len(noise)-1], size/(2*mib)+1)[:size]
}

func describe(key string, tags ...string) Description {
	now := time.Now()

	return Description{Key: key, Tags: tags, Status: 200, Meta: []byte("of " + key), Lifetime: Lifetime{Stored: now, Expires: now.Add(24 * time.Hour)}}
}

func (r *rig) store(description Description, placement Placement, body []byte) error {
	writer, err := r.Create(r.Ticket(), description, placement, int64(len(body)))
	if err != nil {
		return err
	}

	if _, err := writer.Write(body); err != nil {
		return err
	}

	return writer.Commit()
}

func (r *rig) put(key string, size int, tags ...string) {
	r.t.Helper()
	r.must(r.store(describe(key, tags...), Placement{}, bodyOf(key, size)))
}

func (r *rig) putIn(stores, key string, size int) {
	r.t.Helper()
	r.must(r.store(describe(key), Placement{Stores: stores}, bodyOf(key, size)))
}

func readBody(object *Object) ([]byte, error) {
	var body bytes.Buffer

	body.Grow(int(max(object.Size(), 0)))
	_, err := io.Copy(&body, object.Reader(context.Background(), 0, -1))

	return body.Bytes(), err
}

// has reports whether a key is a hit, and fails the test if its bytes are wrong.
func (r *rig) has(key string) bool {
	r.t.Helper()

	object, err := r.Lookup([]byte(key), nil)
	if err != nil {
		return false
	}
	defer object.Close()

	body, err := readBody(object)
	if err != nil && !errors.Is(err, ErrDamaged) || !bytes.HasPrefix(bodyOf(key, int(object.Size())), body) {
		r.t.Errorf("%s has other bytes (%v)", key, err)
	}

	return err == nil
}

func (r *rig) expect(present bool, keys ...string) {
	r.t.Helper()

	for _, key := range keys {
		if r.has(key) != present {
			r.t.Fatalf("%s: hit is %t", key, !present)
		}
	}
}

func (r *rig) lookup(key string) *Object {
	r.t.Helper()

	object, err := r.Lookup([]byte(key), nil)
	r.must(err)

	return object
}

func (r *rig) location(key string) string {
	r.t.Helper()

	object := r.lookup(key)
	defer object.Close()

	book, store := object.Location()

	return strings.Trim(book+"."+store, ".")
}

func numbered(prefix string, count int) []string {
	keys := make([]string, count)
	for index := range keys {
		keys[index] = fmt.Sprint(prefix, index)
	}

	return keys
}

func (r *rig) fill(prefix string, count, size int, tags ...string) []string {
	r.t.Helper()

	keys := numbered(prefix, count)
	for _, key := range keys {
		r.put(key, size, tags...)
	}

	return keys
}

func (r *rig) hits(keys []string) (count int) {
	for _, key := range keys {
		if r.has(key) {
			count++
		}
	}

	return count
}

func (r *rig) purgeTag(tag string, want int) {
	r.t.Helper()

	if count, err := r.PurgeTags([]string{tag}, Hard); err != nil || count != want {
		r.t.Fatalf("purged %d, want %d (%v)", count, want, err)
	}
}

func (r *rig) counter(name string) int64 {
	r.t.Helper()

	for _, sample := range r.Counters() {
		if sample.FullName() == name {
			return sample.Value
		}
	}

	r.t.Fatalf("no counter %s", name)

	return 0
}

func (r *rig) expectCounter(name string, want int64) {
	r.t.Helper()

	if got := r.counter(name); got != want {
		r.t.Fatalf("%s is %d, want %d", name, got, want)
	}
}

func (r *rig) fsck(repair bool) check.Report {
	r.t.Helper()

	report, err := check.Run(context.Background(), r.env, check.Options{FS: r.disk, Repair: repair})
	r.must(err)

	return report
}

func (r *rig) mustBeClean() {
	r.t.Helper()

	if findings := r.fsck(false).Findings; len(findings) > 0 {
		r.t.Fatalf("fsck found %+v", findings)
	}
}
