package engine

import (
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// entrance is how an object with a complete body enters the cache.
type entrance struct {
	ticket   uint64 // invalidations since then keep the object out
	fetched  uint64 // so does an object whose fetch began later
	category *category

	target    *storeService   // nil for an ephemeral object
	chunks    []format.Extent // held, in the target
	firstPage memory.ID       // of an ephemeral body, or memory.None

	// predecessor is the object whose body this is. It must still be in the cache.
	predecessor *Object

	// An unsaved head enters memory only, as a copy of its predecessor in the book.
	unsaved bool

	// paged keeps even a small body out of the head.
	paged bool

	// A migrating object moves between stores, and is of no use anywhere else. A
	// predecessor in another book stays until the caller has made the copy durable.
	migrating bool
	tier      uint8
}

// enter writes an object's head, and makes the object visible.
//
// Whatever may wait comes first. The rest runs while no invalidation can begin, so
// each one either finds the object or is found by it.
func (e *Engine) enter(head *format.Head, how *entrance) (at home, err error) {
	head.Sequence = e.sequence.Next()

	var extent format.Extent

	if target := how.target; target != nil {
		if extent, err = appendHead(head, target); err == nil {
			defer target.Release(extent)
			target.book.AwaitLine()
		} else if !e.fallBack(how) {
			return at, ErrNotStored
		}
	}

	id := memory.None
	if !how.migrating {
		if id = e.allocateHead(head, how.category, false); id != memory.None {
			defer e.memory.Unpin(id)
		}
	}

	hash, err := e.hash(head.Description.Key), ErrNotStored

	// A ban on the old headers covers the body too.
	heads := []*format.Head{head}
	if how.predecessor != nil {
		heads = append(heads, &how.predecessor.head)
	}

	e.recent.Admit(how.ticket, hash, func() {
		lock := &e.keys[hash%keyLocks]
		lock.Lock()
		defer lock.Unlock()

		if how.predecessor != nil && !how.predecessor.live() || !how.migrating && e.overtaken(&head.Description, hash, how.fetched) {
			return
		}

		e.order.note(head.Sequence, how.fetched)
		at, err = e.install(head, how, extent, id, hash)
	}, heads...)

	return at, err
}

func appendHead(head *format.Head, target *storeService) (format.Extent, error) {
	scratch := buffer.Get(int(format.HeadLength(descriptionLength(&head.Description), len(head.Meta), 0)))
	defer scratch.Release()

	prefix := head.AppendPrefix(scratch.Bytes[:0], target.book.UID)

	return target.Append(store.Payload{
		Pieces: [][]byte{prefix, head.Body},
		Warm:   target.book.Warm(target.Index, &head.Description),
		Length: format.RoundUp(int64(len(prefix)+len(head.Body)), format.Granule),
	})
}

// fallBack makes an object ephemeral, if its body is all in memory.
func (e *Engine) fallBack(how *entrance) bool {
	if len(how.chunks) > 0 || how.migrating {
		return false
	}

	how.target = nil
	e.counters.engine.NoRoom.Add(1)

	return true
}

func (o *Object) live() bool {
	if o.home.book == nil {
		return o.engine.memory.Published(o.node)
	}

	return o.home.device.current.Load() == o.home.book && o.home.book.Live(o.home.ref)
}

// install puts an object into its book and into memory, in place of older ones.
func (e *Engine) install(head *format.Head, how *entrance, extent format.Extent, id memory.ID, hash uint64) (at home, err error) {
	description := &head.Description

	if how.target != nil {
		if at, err = e.insert(head, how, extent); err != nil && !e.fallBack(how) {
			return at, ErrNotStored
		}
	}

	if how.target == nil {
		if id == memory.None {
			return at, ErrNotStored
		}

		if how.unsaved {
			at, e.memory.Entry(id).Unsaved = how.predecessor.home, true
		} else {
			e.supersede(description, nil)
		}
	}

	if id == memory.None {
		e.replaceInMemory(description, hash, id)

		return at, nil
	}

	size, tags := int64(e.memory.Len(id)), description.Tags

	if at.book != nil {
		e.belongTo(id, at)
		tags = nil
	} else if how.firstPage != memory.None {
		e.memory.Follow(id, how.firstPage)
		size += description.Size
	}

	defer e.replaceInMemory(description, hash, id)

	if !e.memory.Publish(id, hash, size, tags) {
		return at, ErrNotStored
	}

	return at, nil
}

func (e *Engine) insert(head *format.Head, how *entrance, extent format.Extent) (home, error) {
	insertion := book.Insertion{
		Store:       how.target.Store,
		Sequence:    head.Sequence,
		Description: &head.Description,
		Head:        extent,
		Chunks:      how.chunks,
		Tier:        how.tier,
		Demoted:     how.migrating && how.tier == 0,
	}

	if how.predecessor != nil && how.predecessor.home.book == how.target.book {
		insertion.Replaces = how.predecessor.home.ref
	}

	if how.migrating {
		insertion.SoftPurged = how.predecessor.home.SoftPurged
	} else {
		insertion.Tier = e.supersede(&head.Description, how.target.book)
	}

	ref, err := how.target.book.Insert(insertion)
	if err != nil {
		return home{}, err
	}

	at := how.target.home()
	at.ref = ref

	return at, nil
}

// supersede removes what a new object replaces from all books but one, and returns
// the highest tier among them.
func (e *Engine) supersede(description *format.Description, except *book.Book) (tier uint8) {
	e.backlogs.apply(description.Key, func(current *book.Book) {
		if current != except {
			tier = max(tier, current.Supersede(description))
		}
	})

	return tier
}

// replaceInMemory removes the heads that a new one replaces, and the oldest variant
// if there are too many. The new node, if there is one, takes on their heat.
func (e *Engine) replaceInMemory(description *format.Description, hash uint64, id memory.ID) {
	var (
		scratch [4]memory.ID
		head    format.Head
	)

	candidates := e.memory.Find(scratch[:0], hash)
	variants, oldest := 0, memory.None

	for _, other := range candidates {
		if other == id || !e.memory.Entry(other).Head {
			continue
		}

		e.viewHead(other, &head)

		if replaces(description, &head.Description) {
			if e.memory.Remove(other) && id != memory.None {
				e.memory.Inherit(id, other)
			}
		} else if variants++; oldest == memory.None || head.Sequence < e.memory.Entry(oldest).Sequence {
			oldest = other
		}
	}

	if variants >= MaxVariants {
		e.memory.Remove(oldest)
	}

	for _, other := range candidates {
		e.memory.Unpin(other)
	}
}
