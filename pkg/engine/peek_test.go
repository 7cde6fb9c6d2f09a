package engine

import (
	"slices"
	"strings"
	"testing"
	"time"

	"mse/pkg/counter"
)

func (r *rig) peekOne(key string) Peeked {
	found, err := r.Peek([]byte(key))
	if err != nil || len(found) != 1 {
		r.t.Fatalf("%s has %d objects: %v", key, len(found), err)
	}

	return found[0]
}

func TestPeekChangesNothing(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		r.put("cold", 300*kib, "tag")
		r.restart()
		r.put("warm", 100)
		r.putIn("none", "ephemeral", 100)
		time.Sleep(time.Minute)

		// The stores count their reads, and nothing else may differ.
		counters := func() []counter.Sample {
			return slices.DeleteFunc(r.Counters(), func(s counter.Sample) bool {
				return strings.Contains(s.Name, "read") || strings.Contains(s.Name, "resident")
			})
		}

		before := counters()

		for range 5 {
			cold, warm, ephemeral := r.peekOne("cold"), r.peekOne("warm"), r.peekOne("ephemeral")

			if cold.InMemory || cold.Store == "" || cold.Size != 300*kib || !slices.Equal(cold.Tags, []string{"tag"}) ||
				!warm.InMemory || warm.Store == "" || warm.Uses != 0 || !ephemeral.InMemory || ephemeral.Store != "" {
				t.Fatalf("got %+v, %+v and %+v", cold, warm, ephemeral)
			}
		}

		for i, after := range counters() {
			if after != before[i] {
				t.Errorf("%s went from %d to %d", after.FullName(), before[i].Value, after.Value)
			}
		}

		// The first real hit lifts an object from tier 0 to tier 1.
		for _, key := range []string{"cold", "warm"} {
			object := r.loader.lookup(&query{key: []byte(key)})
			if tier := object.countHit(); tier != 1 {
				t.Errorf("%s is in tier %d after one hit", key, tier)
			}

			object.Close()
		}
	})
}

func TestAWriterTellsWhatOvertookIt(t *testing.T) {
	withRig(t, oneStore(32*mib), func(r *rig) {
		for _, key := range []string{"purged", "superseded"} {
			writer, err := r.Create(r.Ticket(), describe(key), Placement{}, 0)
			r.must(err)

			if key == "purged" {
				r.must(second(r.Purge([]byte(key), Hard)))
			} else {
				r.put(key, 10)
			}

			if writer.Commit() == nil || writer.Purged() != (key == "purged") || writer.Superseded() != (key == "superseded") {
				t.Errorf("%s: purged %v, superseded %v", key, writer.Purged(), writer.Superseded())
			}
		}
	})
}
