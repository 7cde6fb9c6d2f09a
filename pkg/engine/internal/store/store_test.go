package store

import (
	"bytes"
	"errors"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"

	"pgregory.net/rapid"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/format"
)

const (
	testPath   = "/store"
	maxPayload = 100 << 10
)

var noise = func() []byte {
	data := make([]byte, 2*maxPayload)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)

	return data
}()

// content is an extent with the bytes that it must have.
type content struct {
	extent format.Extent
	data   []byte
}

// machine plays the book, the readers and the cleaner of a store. Its model is the extents
// that must keep their bytes. It waits for the store's goroutines after each call, so a
// failing case replays exactly.
type machine struct {
	store *Store
	disk  *aio.Simulation

	live     map[uint32]content // by slot
	held     []content          // by readers, or by the book until its commit
	appended int

	// The remap in progress, if any. Its slots are looked up one by one.
	remapping bool
	segment   int
	unlocated []uint32
	located   []LiveExtent
}

func must(t *rapid.T, err error) {
	t.Helper()

	if err != nil {
		t.Fatalf("%v", err)
	}
}

// TestStoreFollowsItsModel checks that no live or held byte is given out again, that every
// extent reads back right, that synced extents survive a crash, and that no space leaks.
func TestStoreFollowsItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			m := newMachine(t)
			defer m.store.Close()

			m.RemapAll(t)

			for range 3 {
				t.Repeat(rapid.StateMachineActions(m))
			}

			m.checkDurable(t)
			m.checkNothingLeaks(t)
		})
	})
}

func newMachine(t *rapid.T) *machine {
	size := rapid.SampledFrom([]int64{1 << 20, 1<<20 + 3*format.BlockSize, 2 << 20}).Draw(t, "size")
	config := conf.DefaultStore("store", testPath, size)

	m := &machine{disk: aio.NewSimulation(rapid.Uint64().Draw(t, "seed")), live: map[uint32]content{}}
	m.disk.SetAlignment(rapid.SampledFrom([]int{format.SectorSize, format.BlockSize}).Draw(t, "alignment"))

	device, err := m.disk.Open(testPath, aio.Options{Mode: aio.Create})
	must(t, err)
	must(t, device.Resize(size))

	space, err := NewSpace(0, size, config, new(counter.Store), signals.NewAlarm())
	must(t, err)

	m.store = New(device, space, config, Budget{Reads: 1 << 20, WriteBuffer: MinWriteBuffer}, slog.New(slog.DiscardHandler))

	return m
}

func (m *machine) slots() []uint32 { return slices.Sorted(maps.Keys(m.live)) }

// protected returns every extent that must not be reused.
func (m *machine) protected() []content {
	all := slices.Clone(m.held)
	for _, slot := range m.slots() {
		all = append(all, m.live[slot])
	}

	return all
}

func (m *machine) drawSlot(t *rapid.T) uint32 {
	if len(m.live) == 0 {
		t.Skip("the store is empty")
	}

	return rapid.SampledFrom(m.slots()).Draw(t, "slot")
}

func (m *machine) Append(t *rapid.T) {
	for range rapid.IntRange(1, 8).Draw(t, "count") {
		m.appendOne(t)
	}
}

func (m *machine) appendOne(t *rapid.T) {
	m.appended++

	length := rapid.SampledFrom([]int{maxPayload, 30 << 10, 5000, 100}).Draw(t, "scale")
	length -= rapid.IntRange(0, length/2).Draw(t, "less")
	data := noise[m.appended:][:length]
	split, padding := rapid.IntRange(0, length).Draw(t, "split"), rapid.SampledFrom([]int{0, 31}).Draw(t, "padding")

	payload := Payload{
		Pieces: [][]byte{data[:split], data[split:]},
		Length: int64(length + padding),
		Step:   rapid.SampledFrom([]int64{0, 4104}).Draw(t, "step"),
		Warm:   rapid.Bool().Draw(t, "warm"),
	}

	extent, err := m.store.Append(payload)
	synctest.Wait()

	if errors.Is(err, ErrNoRoom) {
		m.checkFull(t, payload.least())

		return
	}

	must(t, err)

	whole := extent.Length == payload.Length
	short := payload.Step > 0 && extent.Length > 0 && extent.Length < payload.Length && extent.Length%payload.Step == 0

	if !whole && !short || extent.Offset%format.Granule != 0 || extent.Offset < format.StoreDataStart || extent.End() > m.store.Size {
		t.Fatalf("a payload of %d bytes got %+v", payload.Length, extent)
	}

	for _, other := range m.protected() {
		if other.extent.Overlaps(extent) {
			t.Fatalf("%+v was given out while %+v is in use", extent, other.extent)
		}
	}

	// Like the book, take the lowest free slot, so that slots are reused.
	slot := uint32(0)
	for m.live[slot].data != nil {
		slot++
	}

	m.live[slot] = content{extent, slices.Concat(data, make([]byte, padding))[:extent.Length]}
	m.store.Add(slot, extent)
	m.store.Release(extent)
}

// checkFull fails if a writer was refused although a listed run was long enough.
func (m *machine) checkFull(t *rapid.T, length int64) {
	for _, segment := range m.store.segments {
		for _, run := range segment.free {
			if run.Length >= length {
				t.Fatalf("%d bytes found no room, but %+v is free", length, run)
			}
		}
	}
}

func (m *machine) remove(slot uint32) {
	m.store.Remove(m.live[slot].extent)
	m.held = append(m.held, m.live[slot])
	delete(m.live, slot)
}

func (m *machine) Remove(t *rapid.T) {
	m.remove(m.drawSlot(t))

	for range min(rapid.IntRange(0, 5).Draw(t, "more"), len(m.live)) {
		m.remove(m.drawSlot(t))
	}
}

func (m *machine) Hold(t *rapid.T) {
	held := m.live[m.drawSlot(t)]
	m.store.Hold(held.extent)
	m.held = append(m.held, held)
}

// Release ends the oldest holds.
func (m *machine) Release(t *rapid.T) {
	m.release(len(m.held) - rapid.IntRange(0, len(m.held)).Draw(t, "kept"))
}

func (m *machine) release(count int) {
	for _, held := range m.held[:count] {
		m.store.Release(held.extent)
	}

	m.held = m.held[count:]
}

func (m *machine) Read(t *rapid.T) {
	all := m.protected()
	if len(all) == 0 {
		t.Skip("the store is empty")
	}

	want := all[rapid.IntRange(0, len(all)-1).Draw(t, "extent")]

	buffer, err := m.store.Read(want.extent)
	must(t, err)

	defer buffer.Release()

	if !bytes.Equal(buffer.Bytes, want.data) {
		t.Fatalf("%+v has the wrong bytes", want.extent)
	}
}

func (m *machine) CloseWarmRun(*rapid.T) { m.store.CloseWarmRun() }

// Prune does what the book does when a segment's list of slots is overgrown.
func (m *machine) Prune(t *rapid.T) {
	segment := rapid.IntRange(0, m.store.Segments()-1).Draw(t, "segment")

	m.store.ForgetSlots(segment, slices.DeleteFunc(m.store.Slots(segment), func(slot uint32) bool {
		return m.live[slot].extent.Overlaps(m.store.Bounds(segment))
	}))
}

// RemapSlowly does a part of a remap, so that other actions happen in the middle of it.
func (m *machine) RemapSlowly(t *rapid.T) {
	if !m.remapping {
		m.beginRemap(rapid.IntRange(0, m.store.Segments()-1).Draw(t, "segment"))
		m.locate(rapid.IntRange(0, len(m.unlocated)).Draw(t, "located"))
	} else {
		m.finishRemap()
	}
}

func (m *machine) RemapAll(*rapid.T) {
	if m.remapping {
		m.finishRemap()
	}

	for segment := range m.store.Segments() {
		m.beginRemap(segment)
		m.finishRemap()
	}
}

func (m *machine) beginRemap(segment int) {
	m.remapping, m.segment, m.located = true, segment, nil
	m.unlocated, _ = m.store.BeginRemap(segment)
}

func (m *machine) locate(count int) {
	for _, slot := range m.unlocated[:count] {
		if live, found := m.live[slot]; found {
			m.located = append(m.located, LiveExtent{Extent: live.extent, Slot: slot})
		}
	}

	m.unlocated = m.unlocated[count:]
}

func (m *machine) finishRemap() {
	m.locate(len(m.unlocated))
	m.store.FinishRemap(m.segment, m.located)
	m.remapping = false
}

func (m *machine) Check(t *rapid.T) {
	synctest.Wait()

	for _, protected := range m.protected() {
		if m.store.IsFree(protected.extent) {
			t.Fatalf("%+v is in use, but listed as free", protected.extent)
		}
	}

	var used, listed, reserve int64

	for _, live := range m.live {
		used += live.extent.Length
	}

	for index, segment := range m.store.segments {
		bounds := m.store.Bounds(index)
		end := bounds.Offset - 1

		for _, run := range segment.free {
			if run.Offset <= end || run.End() > bounds.End() || (run.Offset|run.Length)%format.BlockSize != 0 {
				t.Fatalf("the runs of %+v are not whole blocks, merged and in order: %+v", bounds, segment.free)
			}

			if end, listed = run.End(), listed+run.Length; run.Length >= m.store.MinRun {
				reserve += run.Length
			}
		}
	}

	if got, want := [...]int64{m.store.Used(), m.store.listed, m.store.reserve}, [...]int64{used, listed, reserve}; got != want {
		t.Fatalf("the used, listed and reserve bytes are %v, not %v", got, want)
	}
}

func (m *machine) checkDurable(t *rapid.T) {
	must(t, m.store.Sync())

	survivor := m.disk.Crash()

	for _, want := range m.protected() {
		data := make([]byte, want.extent.Length)
		must(t, survivor.ReadRaw(testPath, want.extent.Offset, data))

		if !bytes.Equal(data, want.data) {
			t.Fatalf("%+v was synced, but has the wrong bytes after a crash", want.extent)
		}
	}
}

// checkNothingLeaks frees everything, after which the whole store must be listed.
func (m *machine) checkNothingLeaks(t *rapid.T) {
	for _, slot := range m.slots() {
		m.remove(slot)
	}

	m.release(len(m.held))
	m.store.fresh.close()
	m.store.warm.close()

	// A remap in progress may still take the removed extents for live.
	m.RemapAll(t)

	for index, segment := range m.store.segments {
		if bounds := m.store.Bounds(index); segment.listed != bounds.Length && bounds.Length >= leastHole {
			t.Fatalf("the empty segment %+v lists only %+v", bounds, segment.free)
		}
	}

	if held := m.store.Held(); held != 0 {
		t.Fatalf("%d bytes are still held", held)
	}
}
