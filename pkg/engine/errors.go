package engine

import "errors"

var (
	// ErrNotFound is a miss. Damage and failed devices are misses too.
	ErrNotFound = errors.New("not in the cache")

	// ErrDamaged says that a part of an open object cannot be read. If the fault
	// lay in its bytes, the object has been dropped.
	ErrDamaged = errors.New("the stored object is damaged or out of reach")

	// ErrAborted says that the body's writer gave up.
	ErrAborted = errors.New("the body was not completed")

	// ErrTooLarge says that neither a store nor memory could keep the object without
	// evicting too much else, or that its description exceeds MaxHeadSize.
	ErrTooLarge = errors.New("too large to cache")

	// ErrAbandoned says that a body can no longer be kept, and that nobody reads it.
	ErrAbandoned = errors.New("the body can be neither kept nor delivered")

	// ErrNotStored says that an object found no room, or that an invalidation or a newer fetch
	// came before its commit.
	ErrNotStored = errors.New("the object was not stored")

	// ErrNoCategory says that a placement names no leaf category.
	ErrNoCategory = errors.New("no such category")

	// ErrNoStore says that a placement's tag matches no store.
	ErrNoStore = errors.New("no store has that tag")

	// ErrBadBan says that a ban's expression does not compile.
	ErrBadBan = errors.New("bad ban")

	// ErrTargetTooSmall says that the memory target cannot hold the index.
	ErrTargetTooSmall = errors.New("memory_target is too small")

	// ErrClosed says that the engine has been closed.
	ErrClosed = errors.New("the engine is closed")

	// ErrReleased says that the engine has let go of its devices, and did nothing.
	ErrReleased = errors.New("the devices have been released for a restart")

	errBadSlicing = errors.New("bad slicing")
)
