package format

import (
	"reflect"
	"slices"
	"testing"
)

// sampleRecord is a valid record, every bit of which its decoder checks.
type sampleRecord struct {
	data   []byte
	decode func([]byte) error

	// reseal mends the checksum, so that fuzzing reaches the fields behind it.
	reseal func([]byte)
}

func sampleRecords() map[string]sampleRecord {
	return map[string]sampleRecord{
		"superblock":   superblockRecord(),
		"store header": storeHeaderRecord(),
		"quickslot":    quickslotRecord(),
		"slot":         slotRecord(),
		"head":         headRecord(),
		"page":         pageRecord(),
		"frame":        frameRecord(),
		"bans":         bansRecord(),
	}
}

func resealSectors(data []byte) {
	for at := 0; at+SectorSize <= len(data); at += SectorSize {
		sealSector(data[at:], int64(at))
	}
}

func superblockRecord() sampleRecord {
	super, block := sampleSuperblock(), make([]byte, BlockSize)
	super.Encode(block, 0)

	return sampleRecord{block, func(data []byte) error {
		_, err := DecodeSuperblock(data, 0)

		return err
	}, resealSectors}
}

func storeHeaderRecord() sampleRecord {
	block := make([]byte, BlockSize)
	StoreHeader{UID: 1, ID: "store", BookUID: testBook, BookID: "book", Generation: 2}.Encode(block, 0)

	return sampleRecord{block[:SectorSize], func(data []byte) error {
		_, err := DecodeStoreHeader(data, 0)

		return err
	}, resealSectors}
}

func quickslotRecord() sampleRecord {
	record := make([]byte, QuickslotSize)
	(&Quickslot{Kind: First, Extent: Extent{Offset: StoreDataStart, Length: 64}}).Encode(record, testBook, 1)

	return sampleRecord{
		record,
		func(data []byte) error { return new(Quickslot).Decode(data, testBook, 1) },
		func(data []byte) { le.PutUint32(data[quickslotSumAt:], quickslotSum(data, testBook, 1)) },
	}
}

func slotRecord() sampleRecord {
	record := make([]byte, SlotSize)
	Slot{Next: NoSlot, Part: []byte("part")}.Encode(record, testBook, 1, 2)

	return sampleRecord{record, func(data []byte) error {
		_, err := DecodeSlot(data, testBook, 1, 2)

		return err
	}, func(data []byte) { le.PutUint64(data, checksum(data[8:SlotSize], testBook, domainSlot, 1, 2)) }}
}

func headRecord() sampleRecord {
	head := sampleHead()

	return sampleRecord{append(head.AppendPrefix(nil, testBook), head.Body...), func(data []byte) error {
		var head Head
		if err := head.Decode(data, testBook); err != nil {
			return err
		}

		return head.VerifyBody(testBook)
	}, func(data []byte) {
		end := min(headHeaderSize+int64(le.Uint32(data[24:]))+int64(le.Uint32(data[28:])), int64(len(data)))
		le.PutUint64(data, checksum(data[8:end], testBook, domainHead, 0, 0))
	}}
}

func pageRecord() sampleRecord {
	body := Description{Size: 4, PageSize: 4}
	sum := body.PageChecksum(testBook, 0, []byte("page"))

	return sampleRecord{append(sum[:], "page"...), func(data []byte) error {
		_, _, err := body.CutPage(testBook, 0, data, true)

		return err
	}, func([]byte) {}}
}

func frameRecord() sampleRecord {
	block := make([]byte, BlockSize)
	Frame{Epoch: 1, Position: BlockSize, Sequence: 3}.Encode(block, testBook, []byte("changes"))

	return sampleRecord{block[:FrameHeaderSize+len("changes")], func(data []byte) error {
		frame, err := DecodeFrame(data, testBook)
		if err == nil {
			_, err = frame.Changes(data, testBook)
		}

		return err
	}, func(data []byte) {
		le.PutUint64(data, checksum(data[8:FrameHeaderSize], testBook, domainFrameHeader, 0, 0))
	}}
}

func bansRecord() sampleRecord {
	data, list := EncodeBans(testBook, 0, []Ban{{1, "first"}, {2, "second"}})

	return sampleRecord{data, func(data []byte) error {
		_, err := list.Decode(data, testBook)

		return err
	}, func(data []byte) { list.Checksum = checksum(data[:list.Length], testBook, domainBans, 0, 0) }}
}

// fuzzRecord shows that a decoder ends without a panic on any bytes, and refuses
// a record that was cut short.
func fuzzRecord(f *testing.F, record sampleRecord) {
	f.Add(record.data)
	f.Add(record.data[:len(record.data)/2])

	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) < len(record.data) {
			if record.decode(data) == nil {
				t.Fatal("accepted a short record")
			}

			return
		}

		data = slices.Clone(data)
		record.reseal(data)

		if first, second := record.decode(data), record.decode(data); (first == nil) != (second == nil) {
			t.Fatalf("first %v, then %v", first, second)
		}
	})
}

func FuzzSuperblock(f *testing.F)  { fuzzRecord(f, superblockRecord()) }
func FuzzStoreHeader(f *testing.F) { fuzzRecord(f, storeHeaderRecord()) }
func FuzzQuickslot(f *testing.F)   { fuzzRecord(f, quickslotRecord()) }
func FuzzSlot(f *testing.F)        { fuzzRecord(f, slotRecord()) }
func FuzzHead(f *testing.F)        { fuzzRecord(f, headRecord()) }
func FuzzPage(f *testing.F)        { fuzzRecord(f, pageRecord()) }
func FuzzFrame(f *testing.F)       { fuzzRecord(f, frameRecord()) }
func FuzzBanList(f *testing.F)     { fuzzRecord(f, bansRecord()) }

func FuzzDescription(f *testing.F) {
	for _, description := range []Description{sampleHead().Description, sampleParent(), sampleSlice()} {
		f.Add(description.Append(nil))
	}

	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second Description
		if first.Decode(data) != nil {
			return
		}

		if err := second.Decode(first.Append(nil)); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v came back as %+v, %v", first, second, err)
		}

		if tags := first.Tags.Strings(); len(tags) > len(first.Tags) {
			t.Fatalf("%d tags in %d bytes", len(tags), len(first.Tags))
		}
	})
}

func FuzzChange(f *testing.F) {
	f.Add((&Change{Operation: OpBan, Value: 1, Text: []byte("ban")}).Append(nil))
	f.Add((&Change{Operation: OpPut, Quickslot: Quickslot{Kind: Link, Ordinal: 1}, Text: []byte("part")}).Append(nil))

	f.Fuzz(func(t *testing.T, data []byte) {
		var change Change
		if rest, err := change.Decode(data); err == nil && len(rest) >= len(data) {
			t.Fatal("a change took no bytes")
		}
	})
}
