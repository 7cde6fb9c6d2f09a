package engine

import (
	"errors"
	"testing"

	"mse/pkg/conf"
	"mse/pkg/engine/provision"
)

// drive is the content of a book and its store, by path.
type drive map[string][]byte

func (r *rig) copyDrive() drive {
	copied := drive{}

	for _, path := range []string{"/book", "/book.store1"} {
		data, err := r.disk.ReadFile(path)
		r.must(err)

		copied[path] = data
	}

	return copied
}

func (r *rig) mountDrive(content drive) {
	for path, data := range content {
		r.must(r.disk.ReplaceFile(path, data))
	}
}

// makeStandIn is what mkfs does before a start for which the drive is not mounted.
func (r *rig) makeStandIn() {
	r.must(errors.Join(r.disk.Remove("/book"), r.disk.Remove("/book.store1")))
	r.configure()
}

// TestBookThatAnotherReplaced has one book serve in place of the original for a while.
// The original keeps its objects exactly if no purge came meanwhile.
func TestBookThatAnotherReplaced(t *testing.T) {
	stories := map[string]func(r *rig, older drive, meanwhile func()){
		"a stand-in": func(r *rig, _ drive, meanwhile func()) {
			r.offline(r.makeStandIn)
			meanwhile()
		},
		"a stand-in that is then deleted": func(r *rig, _ drive, meanwhile func()) {
			r.offline(r.makeStandIn)
			meanwhile()
			r.offline(func() {
				r.must(second(provision.Delete(r.env, provision.Options{FS: r.disk, Force: true})))
			})
		},
		"a book on another drive": func(r *rig, _ drive, meanwhile func()) {
			r.offline(func() {
				r.env.Books[0].Filename, r.env.Books[0].Stores[0].Filename = "/new", "/new.store1"
				r.configure()
			})
			meanwhile()
			r.env = smallestEnv()
		},
		"an older copy of it": func(r *rig, older drive, meanwhile func()) {
			r.offline(func() { r.mountDrive(older) })
			meanwhile()
		},
	}

	for name, story := range stories {
		for suffix, purged := range map[string]bool{"": false, ", with a purge": true} {
			t.Run(name+suffix, func(t *testing.T) {
				withRig(t, smallestEnv(), func(r *rig) {
					var older, original drive

					r.must(second(r.Purge([]byte("earlier"), Hard)))
					r.offline(func() { older = r.copyDrive() })
					r.put("key", 100)
					r.restart()
					r.offline(func() { original = r.copyDrive() })

					story(r, older, func() {
						if purged {
							r.must(second(r.Purge([]byte("key"), Hard)))
						}
					})

					r.offline(func() { r.mountDrive(original) })
					r.expect(!purged, "key")
				})
			})
		}
	}
}

func TestPurgeHoldsAfterASecondStandIn(t *testing.T) {
	withRig(t, smallestEnv(), func(r *rig) {
		var original drive

		r.put("key", 100)
		r.offline(func() {
			original = r.copyDrive()
			r.makeStandIn()
		})

		r.must(second(r.Purge([]byte("key"), Hard)))
		r.offline(r.makeStandIn)
		r.offline(func() { r.mountDrive(original) })
		r.expect(false, "key")
	})
}

func smallestEnv() conf.Env { return testEnv(testBook("book", mib, 10*mib)) }
