package engine

import "testing"

type waitRecorder bool

func (*waitRecorder) AppendVariant(into, _ []byte) []byte { return into }
func (w *waitRecorder) WillWait()                         { *w = true }

func TestOnlyReadsFromDiskAnnounceAWait(t *testing.T) {
	withRig(t, oneStore(64*mib), func(r *rig) {
		r.put("paged", 100_000)
		r.restart()

		for _, onDisk := range []bool{true, false} {
			var waited waitRecorder

			object, err := r.Lookup([]byte("paged"), &waited)
			r.must(err)

			if bool(waited) != onDisk || object.MayWait() != onDisk {
				r.t.Errorf("on disk: %t; the lookup waited: %t; the body may wait: %t", onDisk, waited, object.MayWait())
			}

			r.must(second(readBody(object)))
			object.Close()
		}
	})
}
