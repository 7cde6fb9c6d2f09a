package aio

import "errors"

// ErrPowerCut is what every call on a [Simulation] and its devices returns once
// it has lost power or been killed.
var ErrPowerCut = errors.New("the power is cut")

// Kind is a sort of operation.
type Kind string

// The operations.
const (
	KindRead    Kind = "read"
	KindWrite   Kind = "write"
	KindSync    Kind = "sync"
	KindResize  Kind = "resize"
	KindRename  Kind = "rename"
	KindRemove  Kind = "remove"
	KindReplace Kind = "replace"

	// Only [Simulation.Stall] sees these.
	KindOpen  Kind = "open"
	KindClose Kind = "close"
	KindSpace Kind = "statfs"
)

// Operation is what a [Simulation] is about to do.
type Operation struct {
	Kind   Kind
	Path   string // for a device, the path at which it was opened; for a rename, the old one
	Offset int64
	Length int64 // of the transfer or the new content; for a resize, the new size
}

// Fault is what goes wrong with one operation. The zero value lets it succeed.
type Fault struct {
	Effect Effect
	Offset int64 // where a misdirected transfer goes
}

// Effect is a kind of fault.
type Effect int

const (
	// Proceed lets the operation happen.
	Proceed Effect = iota

	// Fail returns EIO and does nothing, except that a failed sync loses a
	// random subset of the unsynced sectors.
	Fail

	// CutPower fails this call and all later ones with [ErrPowerCut]. The
	// operation was under way, so it may or may not have happened.
	CutPower

	// Skip reports success and does nothing: a lost write or an ignored sync.
	Skip

	// Misdirect reads or writes at [Fault.Offset] instead, and reports success. It has no
	// effect on other kinds of operation.
	Misdirect
)
