package engine

import (
	"slices"
	"testing"
)

func TestAFullMemoryKeepsASmallObjectOnlyAtItsSecondRead(t *testing.T) {
	env := oneStore(64 * mib)
	env.MemoryTarget.Bytes = 4 * mib

	withRig(t, env, func(r *rig) {
		fromDisk := func(key string) (reads []bool) {
			for range 3 {
				object := r.lookup(key)
				reads = append(reads, object.FromDisk())
				object.Close()
			}

			return reads
		}

		keys := r.fill("object", 600, 16<<10)

		if reads := fromDisk(keys[len(keys)/3]); !slices.Equal(reads, []bool{true, true, false}) {
			t.Errorf("with a full memory, the reads came from disk: %v", reads)
		}

		r.restart()

		if reads := fromDisk(keys[0]); !slices.Equal(reads, []bool{true, false, false}) {
			t.Errorf("with an empty memory, the reads came from disk: %v", reads)
		}
	})
}
