package engine

import (
	"testing"
	"time"

	"mse/pkg/engine/internal/clock"
)

const fourDays = 96 * time.Hour

// putNow stores an object that is fresh for a while by the rig's wall clock.
func (r *rig) putNow(stores, key string, ttl time.Duration) {
	r.t.Helper()

	description, now := describe(key), r.wall.Now()
	description.Lifetime = Lifetime{Stored: now, Expires: now.Add(ttl), Grace: time.Minute, Keep: time.Minute}
	r.must(r.store(description, Placement{Stores: stores}, bodyOf(key, 100)))
}

// expectFresh checks whether the objects may be served without a revalidation.
func (r *rig) expectFresh(want bool, keys ...string) {
	r.t.Helper()

	for _, key := range keys {
		fresh := false

		if object, err := r.Lookup([]byte(key), nil); err == nil {
			fresh = object.Lifetime().Expires.After(r.wall.Now())
			object.Close()
		}

		if fresh != want {
			r.t.Fatalf("%s: fresh is %t", key, fresh)
		}
	}
}

func TestClockThatIsBrieflyWrongDeletesNothing(t *testing.T) {
	moments := map[string]func(r *rig, step func()){
		"soon after a start": func(_ *rig, step func()) { step() },
		"at a start":         (*rig).offline,
		"after a long run": func(_ *rig, step func()) {
			time.Sleep(clock.Probation + time.Minute)
			step()
		},
	}

	for name, moment := range moments {
		for _, step := range []time.Duration{fourDays, -fourDays} {
			t.Run(name+" by "+step.String(), func(t *testing.T) {
				withRig(t, smallestEnv(), func(r *rig) {
					r.putNow("", "asked for", 24*time.Hour)
					r.putNow("", "idle", 24*time.Hour)

					moment(r, func() { r.wall.Step(step) })
					r.expectFresh(false, "asked for")
					time.Sleep(5 * time.Second)
					r.wall.Step(-step)
					time.Sleep(5 * time.Second)

					r.expectFresh(true, "asked for", "idle")
					r.restart()
					r.expectFresh(true, "asked for", "idle")
				})
			})
		}
	}
}

func TestExpiredObjectsGoOnceTheClockHasKeptItsTime(t *testing.T) {
	withRig(t, smallestEnv(), func(r *rig) {
		r.putNow("", "persisted", time.Hour)
		r.putNow("none", "ephemeral", time.Hour)
		r.wall.Step(fourDays)
		time.Sleep(2 * time.Second)

		// What runs out after the step goes as usual.
		r.putNow("", "brief", time.Minute)
		time.Sleep(4 * time.Minute)
		r.expectCounter("MAIN.n_object", 2)

		time.Sleep(clock.Probation)
		r.expectCounter("MAIN.n_object", 0)
	})
}

func TestClockThatStepsBackUndoesNoInvalidation(t *testing.T) {
	withRig(t, smallestEnv(), func(r *rig) {
		for key, stores := range map[string]string{"soft": "", "soft in memory": "none", "purged": "", "banned": ""} {
			r.putNow(stores, key, time.Hour)
		}

		time.Sleep(time.Minute)
		r.must(second(r.Purge([]byte("soft"), Soft)))
		r.must(second(r.Purge([]byte("soft in memory"), Soft)))
		r.must(second(r.Purge([]byte("purged"), Hard)))
		r.must(r.Ban("^banned"))

		for _, step := range []time.Duration{-30 * time.Second, -fourDays} {
			r.wall.Step(step)
			r.expectFresh(false, "soft", "soft in memory", "purged", "banned")
			r.expect(true, "soft")
		}

		r.crash()
		r.expectFresh(false, "soft", "purged", "banned")
	})
}

func TestObjectStoredByAClockThatWasAheadIsNeverFreshAgain(t *testing.T) {
	withRig(t, smallestEnv(), func(r *rig) {
		r.putNow("", "before", 2*fourDays)
		r.wall.Step(fourDays)
		time.Sleep(2 * time.Second)

		r.putNow("", "persisted", time.Hour)
		r.putNow("none", "ephemeral", time.Hour)
		r.expectFresh(true, "persisted", "ephemeral")

		r.wall.Step(-fourDays)
		r.expectFresh(false, "persisted", "ephemeral")

		time.Sleep(clock.Probation + time.Minute)
		r.wall.Step(fourDays - clock.Probation)
		r.expectFresh(false, "persisted", "ephemeral")
		r.expectFresh(true, "before")
	})
}
