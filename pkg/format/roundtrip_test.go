package format

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const testBook UID = 0x0123456789abcdef

func drawQuickslot(t *rapid.T) Quickslot {
	quickslot := Quickslot{
		Kind:     rapid.SampledFrom([]Kind{First, Link}).Draw(t, "kind"),
		Last:     rapid.Bool().Draw(t, "last"),
		Sequence: rapid.Uint64Max(MaxSequence).Draw(t, "sequence"),
		Extent:   ExtentAt(rapid.Uint64().Draw(t, "location"), 0),
	}

	if quickslot.Kind == Link {
		quickslot.Owner = rapid.Uint32().Draw(t, "owner")
		quickslot.Ordinal = rapid.Uint32Min(1).Draw(t, "ordinal")
		quickslot.Extent.Length = rapid.Int64Range(0, MaxChunkLength).Draw(t, "length")

		return quickslot
	}

	quickslot.Extent.Length = Granule * rapid.Int64Range(1, MaxHeadLength/Granule).Draw(t, "granules")
	quickslot.KeyHash = rapid.Uint64Max(low48).Draw(t, "hash")
	quickslot.Variant = rapid.Uint16Max(MaxVariantHash).Draw(t, "variant")
	quickslot.Tier = rapid.Uint8Max(MaxTier).Draw(t, "tier")
	quickslot.Tagged = rapid.Bool().Draw(t, "tagged")
	quickslot.SoftPurged = rapid.Bool().Draw(t, "soft")
	quickslot.Deadline = Seconds(rapid.Uint32().Draw(t, "deadline"))

	return quickslot
}

func sampleSuperblock() Superblock {
	geometry, _ := NewGeometry(64<<20, 0, 10<<20)
	super := Superblock{
		UID: testBook, ID: "sixteen-letters-", Secret: 7, Generation: 9, Geometry: geometry,
		HighWater: 256, Epoch: 3, Term: 2, JournalStart: 5 * BlockSize, Sequence: 77,
		Bans: BanList{Side: 1, Length: 10, Checksum: 11, Newest: 12},
	}
	super.Stores[0] = StoreEntry{ID: "first", UID: 1, Size: 10 << 20, Generation: 2}
	super.Stores[MaxStores-1] = StoreEntry{ID: "last", UID: 2, Size: MaxStoreSize, Generation: 4}

	return super
}

func sampleHead() Head {
	return Head{
		Sequence: 42,
		Description: Description{
			Status: 200, Size: 5, Stored: 1_800_000_000_000, Expires: 1_800_000_060_000, Grace: 10_000, Keep: 1,
			Key: []byte("key"), Label: []byte("http://example.test/"), Vary: []byte("accept"), Variant: []byte("*/*"),
			Category: []byte("media.video"), Tags: Tags(nil).Append("a").Append("bb"),
		},
		Meta: []byte("meta"),
		Body: []byte("hello"),
	}
}

func TestQuickslotRoundTripsOnlyInItsOwnPlace(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawQuickslot(t)
		record := make([]byte, QuickslotSize)
		want.Encode(record, testBook, 5)

		var got Quickslot
		if err := got.Decode(record, testBook, 5); err != nil || got != want {
			t.Fatalf("got %+v, %v", got, err)
		}

		if got.Decode(record, testBook, 6) == nil || got.Decode(record, testBook+1, 5) == nil {
			t.Fatal("valid in another slot or book")
		}
	})
}

func TestChangesRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		changes := []Change{
			{Operation: OpPut, Slot: MaxSlots - 1, Quickslot: drawQuickslot(t), Next: MaxSlots - 1, Text: make([]byte, SlotCapacity)},
			{Operation: OpPut, Slot: 1, Quickslot: drawQuickslot(t), Next: NoSlot, Text: []byte("part")},
			{Operation: OpFree, Slot: 2},
			{Operation: OpMove, Slot: 3, Value: low48},
			{Operation: OpTier, Slot: 4, Value: MaxTier},
			{Operation: OpSoftPurge, Slot: 5, Value: 1_800_000_000},
			{Operation: OpBan, Value: 6, Text: []byte("ban")},
			{Operation: OpRetireBans, Value: 6},
		}

		if length := len(changes[0].Append(nil)); length > MaxPutOverhead+SlotCapacity {
			t.Fatalf("a put takes %d bytes", length)
		}

		for _, want := range changes {
			var got Change
			if rest, err := got.Decode(want.Append(nil)); err != nil || len(rest) > 0 || !reflect.DeepEqual(got, want) {
				t.Fatalf("got %+v, %v; want %+v", got, err, want)
			}
		}
	})
}

func TestSuperblockRoundTrips(t *testing.T) {
	want := sampleSuperblock()
	block := make([]byte, BlockSize)
	want.Encode(block, SuperblockOffsets[1])

	if got, err := DecodeSuperblock(block, SuperblockOffsets[1]); err != nil || got != want {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func TestSuperblockTellsTornFromNewerFromDamaged(t *testing.T) {
	cases := map[error]func(block []byte){
		ErrForeign:  func(block []byte) { clear(block) },
		ErrChecksum: func(block []byte) { block[1000] ^= 1 },
		ErrNewer: func(block []byte) {
			block[versionAt]++
			sealSector(block, 0)
		},
		ErrTorn: func(block []byte) {
			next, other := sampleSuperblock(), make([]byte, BlockSize)
			next.Generation++
			next.Encode(other, 0)
			copy(block[2*SectorSize:3*SectorSize], other[2*SectorSize:])
		},
	}

	for want, spoil := range cases {
		super, block := sampleSuperblock(), make([]byte, BlockSize)
		super.Encode(block, 0)
		spoil(block)

		if _, err := DecodeSuperblock(block, 0); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestEveryFlippedBitIsNoticed(t *testing.T) {
	for name, record := range sampleRecords() {
		if err := record.decode(record.data); err != nil {
			t.Fatalf("%s: %v", name, err)
		}

		for bit := range 8 * len(record.data) {
			flipped := slices.Clone(record.data)
			flipped[bit/8] ^= 1 << (bit % 8)

			if record.decode(flipped) == nil {
				t.Fatalf("%s: bit %d went unnoticed", name, bit)
			}
		}
	}
}

func TestHeadRoundTrips(t *testing.T) {
	want := sampleHead()

	var got Head
	if err := got.Decode(append(want.AppendPrefix(nil, testBook), want.Body...), testBook); err != nil {
		t.Fatal(err)
	}

	if got.bodySum = 0; !reflect.DeepEqual(got, want) || !slices.Equal(got.Description.Tags.Strings(), []string{"a", "bb"}) {
		t.Fatalf("got %+v", got)
	}
}

func TestPageBelongsToOnePlaceInOneBody(t *testing.T) {
	body := Description{Size: 12, PageSize: 4, BodySequence: 8}
	sum := body.PageChecksum(testBook, 1, []byte("page"))
	chunk := append(sum[:], "page"...)

	if page, _, err := body.CutPage(testBook, 1, chunk, true); err != nil || !bytes.Equal(page, []byte("page")) {
		t.Fatalf("got %q, %v", page, err)
	}

	if _, _, err := body.CutPage(testBook, 2, chunk, true); err == nil {
		t.Error("valid as another page")
	}

	body.BodySequence++
	if _, _, err := body.CutPage(testBook, 1, chunk, true); err == nil {
		t.Error("valid in another body")
	}
}

func TestEveryGeometryIsValid(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.Int64Range(MinBookSize, 1<<42).Draw(t, "size")

		geometry, err := NewGeometry(size, rapid.Int64Range(0, size).Draw(t, "slots"), rapid.Int64Min(0).Draw(t, "bans"))
		if err != nil || !geometry.valid() || geometry.BanListOffset(1, 1)+geometry.BanListSize > size {
			t.Fatalf("got %+v, %v", geometry, err)
		}
	})
}

func TestSmallObjectTakesAtMost384BytesOfBook(t *testing.T) {
	description := sampleHead().Description
	description.Key, description.Label = []byte(strings.Repeat("u", 100)), nil
	slots := int64(SlotsFor(len(description.Append(nil)), 0))

	for _, size := range []int64{8 << 20, 64 << 20, 1 << 30, 400 << 30} {
		geometry, _ := NewGeometry(size, size/1000, 10<<20)
		if cost := slots * size / int64(geometry.Slots); cost > 384 {
			t.Errorf("%d bytes in a book of %d", cost, size)
		}
	}
}
