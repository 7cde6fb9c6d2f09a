package engine

import (
	"fmt"
	"slices"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/format"
)

// heapAddresses is left for the Go heap, which maps 64 MiB at a time and ends the
// process if it cannot.
const heapAddresses = 128 << 20

// checkAddresses fails if the system's limits would not let the process grow from used bytes
// to the target.
func checkAddresses(target, used int64) error {
	if err := offheap.CheckRoom(int(max(target-used, 0) + heapAddresses)); err != nil {
		return fmt.Errorf("the system does not allow a memory_target of %s; lower it, or raise the limit: %w", conf.FormatSize(target), err)
	}

	return nil
}

// deviceBytes is the memory for the buffers and queues of a configuration's devices,
// beyond one book and one store, which memshare.Program includes.
func deviceBytes(env conf.Env) int64 {
	const perDevice = 256 << 10

	count := len(env.Books)
	for _, book := range env.Books {
		count += len(book.Stores)
	}

	return int64(max(count-2, 0)) * perDevice
}

// checkDevices refuses a target of which the devices would take more than half.
func checkDevices(target, devices int64) error {
	if devices <= target/2 {
		return nil
	}

	return fmt.Errorf("%w: %s cannot hold the buffers of so many books and stores; set it to %s or more",
		ErrTargetTooSmall, conf.FormatSize(target), conf.FormatSize(format.RoundUp(2*devices, targetStep)))
}

// withSegmentsFor lowers the segment size of a book's stores to suit a small target. The
// cleaner lists all objects of a segment at once, and for tiny objects that list takes a fifth
// of the segment's size.
func withSegmentsFor(target int64, book conf.Book, super *format.Superblock) conf.Book {
	book.Stores = slices.Clone(book.Stores)

	for index := range book.Stores {
		store := &book.Stores[index]
		if at, listed := super.StoreIndex(store.ID); listed {
			store.SegmentSize = segmentSizeFor(target, super.Stores[at].Size, store.SegmentSize)
		}
	}

	return book
}

func segmentSizeFor(target, storeSize, configured int64) int64 {
	const (
		leastSize = 16 << 20

		// Each segment costs memory too, so a very large store keeps larger ones.
		mostSegments = 1024
	)

	return min(configured, max(target/4, leastSize, storeSize/mostSegments))
}
