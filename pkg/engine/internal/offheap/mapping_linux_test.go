package offheap

import (
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

func growingTable(t *testing.T, length int) *Table[byte] {
	t.Helper()

	table, err := NewTable[byte](length, Pages{OnDemand: true})
	if err != nil {
		t.Fatal(err)
	}

	return table
}

func TestTablesGrowInPlaceAndApart(t *testing.T) {
	const length, used = 1 << 30, 5*HugePageSize + 1

	tables := []*Table[byte]{growingTable(t, length), growingTable(t, length)}

	for index, table := range tables {
		table.Items[0] = byte(index + 1)

		if err := table.Grow(used); err != nil {
			t.Fatal(err)
		}

		table.Items[used-1] = byte(index + 1)
	}

	for index, table := range tables {
		if table.Items[0] != byte(index+1) || table.Items[used-1] != byte(index+1) || table.mapping.mapped.Load() != int64(used-1+(Pages{}).step()) {
			t.Errorf("table %d lost its items, or maps %d bytes", index, table.mapping.mapped.Load())
		}

		if table.Grow(length+1) == nil {
			t.Error("it grew past its length")
		}
	}
}

func TestTableLeavesAnotherMappingAlone(t *testing.T) {
	table := growingTable(t, 1<<30)

	other, err := mapAt(table.mapping.start(HugePageSize), pageSize, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.MunmapPtr(unsafe.Pointer(&other[0]), uintptr(pageSize))

	other[0] = 1
	table.Release(0, len(table.Items))

	if err := table.Grow(2 * HugePageSize); err == nil || other[0] != 1 {
		t.Errorf("growing gave %v, and the other mapping holds %d", err, other[0])
	}
}

func TestLeasesFillTheMiddleOfTheLargestGap(t *testing.T) {
	space := addressSpace{whole: quietSpan("00400000-01000000 r-xp\n02000000-03000000 rw-p\nffffffffff600000-ffffffffff601000 --xp\n")}

	expect := func(size int, want uintptr) {
		t.Helper()

		if start, found := space.lease(size); start != want || found != (want != 0) {
			t.Fatalf("%#x bytes were leased at %#x, want %#x", size, start, want)
		}
	}

	expect(HugePageSize, 0x1400000)
	expect(2*HugePageSize, 0x1600000)
	expect(2*HugePageSize, 0)
	space.giveBack(0x1400000)
	expect(HugePageSize, 0x1400000)
	expect(HugePageSize, 0x1a00000)
}
