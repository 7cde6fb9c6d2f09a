package book_test

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/engine/internal/booktest"
)

// Find takes no lock while the index is replacing the object, removing its neighbours and growing.
func TestFindNeverMissesAnObjectThatIsBeingReplaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rig := booktest.New(t, 1, booktest.Config(storeSize))
		defer rig.Close()

		remap(rig)

		put := func(key string) {
			_, err := rig.Put(booktest.Object{Sequence: rig.Sequence.Next(), Key: key, Expires: time.Now().Add(time.Hour), Warm: true})
			rig.Must(err)
		}

		var (
			reader sync.WaitGroup
			done   atomic.Bool
		)

		put("steady")

		reader.Go(func() {
			for round := 0; !done.Load(); round++ {
				if found := rig.Book.Find(nil, []byte("steady")); len(found) != 1 || found[0].Sequence == 0 || found[0].Head.Length == 0 {
					t.Errorf("found %v", found)
					return
				}

				if round%64 == 0 {
					runtime.Gosched()
				}
			}
		})

		for round := range 500 {
			put("steady")
			put(fmt.Sprint(round % 100))
		}

		done.Store(true)
		reader.Wait()
	})
}
