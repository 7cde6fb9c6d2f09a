package engine

import (
	"slices"
	"strings"
	"testing"

	"mse/pkg/aio"
	"mse/pkg/format"
)

// spoilSuperblockWrites gives an effect to the writes of these copies.
func (r *rig) spoilSuperblockWrites(effect aio.Effect, offsets ...int64) {
	r.disk.Inject(func(operation aio.Operation) (fault aio.Fault) {
		if operation.Path == "/book" && operation.Kind == aio.KindWrite && slices.Contains(offsets, operation.Offset) {
			fault.Effect = effect
		}

		return fault
	})
}

// A stop reaches one superblock, the next start reaches none, and then the one goes bad.
func TestStartSparesTheJournalOfAnOlderSuperblock(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("key", 100)
		r.must(r.Sync())
		r.must(second(r.Purge([]byte("key"), Hard)))

		r.spoilSuperblockWrites(aio.Skip, format.SuperblockOffsets[1])
		r.offline(func() { r.spoilSuperblockWrites(aio.Fail, format.SuperblockOffsets[:]...) })

		r.cutPower()
		r.must(r.disk.FlipBit("/book", format.SuperblockOffsets[0]+100, 0))
		r.open()
		r.expect(false, "key")
	})
}

// The freeing of a longer chain takes room in a frame that is nearly full.
func TestPowerCutBetweenFramesLeavesNoHalfChain(t *testing.T) {
	env := smallestEnv()
	env.Books[0].Stores[0].AllocChunkSize = 4 * kib

	for fillers := 90; fillers < 110; fillers++ {
		withRig(t, env, func(r *rig) {
			r.put("key", 600*4*kib)
			r.must(r.Sync())

			r.fill(strings.Repeat("f", 200), fillers, 1)
			r.put("key", 80*4*kib)

			synced := false

			r.disk.Inject(func(operation aio.Operation) (fault aio.Fault) {
				if operation.Path == "/book" && operation.Kind == aio.KindWrite && synced {
					r.disk.Crash()
				}

				synced = synced || operation.Path == "/book" && operation.Kind == aio.KindSync

				return fault
			})

			_ = r.Sync() // it fails if there is a second frame

			r.cutPower()
			r.mustBeClean()
			r.open()
		})
	}
}
