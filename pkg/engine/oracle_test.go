package engine

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/book"
)

// violation is a broken promise. The simulation panics with it, and its caller
// decides whether that was expected.
type violation string

func violate(format string, args ...any) {
	panic(violation(fmt.Sprintf(format, args...)))
}

// version is one object that the engine was given. Its meta is its name.
type version struct {
	name, key, tag string
	body           []byte
	slicing        Slicing // zero unless the body is stored in slices

	purged     bool // an invalidation that covers it was acknowledged
	softPurged bool

	// outdatedAt is when it was removed or replaced, which a crash may undo for a second.
	outdatedAt time.Time
}

// oracle knows the promises, and nothing of how they are kept.
type oracle struct {
	versions map[string]*version
	sliced   []*version // the parents among them, oldest first
	wall     aio.SimulatedClock

	// accepted is when the engine took each object that is in a book.
	accepted map[stored]time.Time
	syncedAt time.Time
}

type stored struct {
	book string
	book.Ref
}

// judge holds a hit to promises 1 and 2, and returns its version.
func (o *oracle) judge(key string, object *Object, mayBeDamaged func() bool) *version {
	version := o.versions[string(object.Meta())]

	switch {
	case version == nil || version.key != key:
		violate("wrong bytes: %s has the headers %q", key, object.Meta())
	case version.purged:
		violate("returned purge: %s", version.name)
	case version.softPurged && object.Lifetime().Expires.After(o.wall.Now()):
		violate("returned soft purge: %s", version.name)
	case !version.outdatedAt.IsZero() && !mayBeDamaged():
		violate("returned old version: %s", version.name)
	case object.Slicing() != version.slicing:
		violate("wrong bytes: %s has the slicing %+v", version.name, object.Slicing())
	}

	if version.slicing.Valid() {
		judgeBody(version.name, nil, object, mayBeDamaged)
	} else {
		judgeBody(version.name, version.body, object, mayBeDamaged)
	}

	return version
}

func judgeBody(name string, want []byte, object *Object, mayBeDamaged func() bool) {
	body, err := readBody(object)

	switch {
	case !bytes.HasPrefix(want, body) || err == nil && len(body) != len(want):
		violate("wrong bytes: the body of %s", name)
	case err != nil && (!errors.Is(err, ErrDamaged) || !mayBeDamaged()):
		violate("lost object: %s: %v", name, err)
	}
}

// outdate notes that all versions of a key but one, which may be nil, were removed or replaced.
func (o *oracle) outdate(key string, except *version) {
	for _, version := range o.versions {
		if version.key == key && version != except && version.outdatedAt.IsZero() {
			version.outdatedAt = time.Now()
		}
	}
}

// excuseOutdatedSince allows the versions that were outdated since then to return.
func (o *oracle) excuseOutdatedSince(since time.Time) {
	for _, version := range o.versions {
		if !version.outdatedAt.Before(since) {
			version.outdatedAt = time.Time{}
		}
	}
}

// observe notes the objects that have entered the books.
func (o *oracle) observe(books map[string]*book.Book) {
	for id, book := range books {
		for ref := range book.Objects() {
			if _, known := o.accepted[stored{id, ref}]; !known {
				o.accepted[stored{id, ref}] = time.Now()
			}
		}
	}
}

// owed returns what promise 3 says must outlive a crash: each object that had not
// been removed by then, and was accepted a second before it or before a sync.
func (o *oracle) owed(books map[string]*book.Book, crash time.Time) (owed []stored) {
	for object, accepted := range o.accepted {
		durable := accepted.Before(o.syncedAt) || !accepted.Add(time.Second).After(crash)
		if book := books[object.book]; book != nil && book.Live(object.Ref) && durable {
			owed = append(owed, object)
		}
	}

	return owed
}

// demand checks that the books have the objects, in whichever slots. That their
// payload is whole is for fsck to show.
func demand(owed, present []stored) {
	for _, object := range owed {
		if !slices.ContainsFunc(present, func(other stored) bool { return other.Sequence == object.Sequence }) {
			violate("lost object: %+v", object)
		}
	}
}
