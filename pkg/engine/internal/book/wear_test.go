package book_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/booktest"
	"mse/pkg/format"
)

const insertsPerSecond = 2000

// churn keeps a book at one fill: for each object that it inserts, it removes another. It also
// hits one at random, so that there are tiers to save.
type churn struct {
	bookSize int64
	fill     float64 // the share of the slots in use
	inOrder  bool    // the oldest object is removed, and not a random one
}

// wear is what a churn has cost.
type wear struct {
	bytesPerInsert float64 // all that was written to the book's device
	slotsPerObject float64 // the length of the index's table, which is what takes memory
}

// run fills the book and replaces as many objects as it holds, to reach the steady state.
// It then measures the next half as many.
func (c churn) run(t *testing.T) wear {
	// Only the book is measured, so the objects name extents that are never written.
	const extentLength = 2 * format.Granule

	config := booktest.Config(c.bookSize)
	config.Size = c.bookSize

	rig := booktest.New(t, 1, config)
	defer func() { rig.Must(rig.Close()) }()

	var (
		random   = rand.New(rand.NewPCG(1, 2))
		objects  = make([]book.Ref, int(c.fill*float64(rig.Book.Geometry.Slots)))
		inserted int
		written  int64
	)

	rig.Disk.Inject(func(operation aio.Operation) aio.Fault {
		if operation.Kind == aio.KindWrite && operation.Path == config.Filename {
			written += operation.Length
		}

		return aio.Fault{}
	})

	insert := func(at int) {
		now := time.Now()

		ref, err := rig.Book.Insert(book.Insertion{
			Store:    rig.Stores[0],
			Sequence: rig.Sequence.Next(),
			Head:     format.Extent{Offset: format.StoreDataStart + int64(at)*extentLength, Length: extentLength},
			Description: &format.Description{
				Key:    fmt.Appendf(nil, "https://www.example.com/media/2026/images/%013d.jpeg", inserted),
				Status: 200, Size: 100 << 10, Stored: now.UnixMilli(), Expires: now.AddDate(1, 0, 0).UnixMilli(),
			},
		})
		rig.Must(err)

		objects[at] = ref

		// The clock stands still until every goroutine waits, so each run writes the same.
		if inserted++; inserted%(insertsPerSecond/10) == 0 {
			time.Sleep(time.Second/10 + time.Nanosecond)
		}
	}

	replace := func(count int) {
		for range count {
			at := random.IntN(len(objects))
			if c.inOrder {
				at = inserted % len(objects)
			}

			rig.Book.Remove(objects[at])
			insert(at)
			rig.Book.Touch(objects[random.IntN(len(objects))], rig.Book.Store(0))
		}

		rig.Must(rig.Book.Sync())
		synctest.Wait()
	}

	for at := range objects {
		insert(at)
	}

	replace(len(objects))

	written = 0
	measured := len(objects) / 2
	replace(measured)

	return wear{float64(written) / float64(measured), float64(rig.Book.End()) / float64(len(objects))}
}

// TestScatteredRemovalsCostLittleWear has a small book, to be quick. It still takes many checkpoints to
// replace its objects.
func TestScatteredRemovalsCostLittleWear(t *testing.T) {
	for _, test := range []struct {
		churn
		most wear
	}{
		{churn{bookSize: 16 << 20, fill: 0.8}, wear{bytesPerInsert: 1500, slotsPerObject: 1.17}},
		{churn{bookSize: 4 << 20, fill: 0.8, inOrder: true}, wear{bytesPerInsert: 900, slotsPerObject: 1.01}},
	} {
		synctest.Test(t, func(t *testing.T) {
			if got := test.run(t); got.bytesPerInsert > test.most.bytesPerInsert || got.slotsPerObject > test.most.slotsPerObject {
				t.Errorf("%+v: got %+v, want at most %+v", test.churn, got, test.most)
			} else {
				t.Logf("%+v: %+v", test.churn, got)
			}
		})
	}
}

// TestWearOfLargeBooks makes the figures of docs/performance.md. It is no Benchmark, because only
// a test can have the fake clock. MSE_WEAR lists the books' sizes in MiB, as in "320,3200".
func TestWearOfLargeBooks(t *testing.T) {
	sizes := os.Getenv("MSE_WEAR")
	if sizes == "" {
		t.Skip("set MSE_WEAR to run this measurement")
	}

	for size := range strings.SplitSeq(sizes, ",") {
		mebibytes, err := strconv.ParseInt(size, 10, 64)
		if err != nil {
			t.Fatalf("MSE_WEAR: %v", err)
		}

		for name, c := range map[string]churn{
			"in-order": {fill: 0.8, inOrder: true},
			"50":       {fill: 0.5},
			"80":       {fill: 0.8},
			"95":       {fill: 0.95},
		} {
			c.bookSize = mebibytes << 20

			t.Run(size+"m/"+name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					result := c.run(t)
					t.Logf("%.0f bytes an insert, %.2f slots an object", result.bytesPerInsert, result.slotsPerObject)
				})
			})
		}
	}
}
