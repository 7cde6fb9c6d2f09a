package collapse

import "mse/internal/notstored"

// Fate tells the readers of an object that is still being written whether it was stored in the end.
type Fate struct {
	sealed    chan struct{}
	notStored notstored.Reason
}

// NewFate returns a fate that is yet to be sealed.
func NewFate() Fate {
	return Fate{sealed: make(chan struct{})}
}

// Seal says that the object is stored, or with a reason that it is lost.
func (f *Fate) Seal(notStored notstored.Reason) {
	f.notStored = notStored
	close(f.sealed)
}

// Sealed is closed once the object is stored or lost.
func (f *Fate) Sealed() <-chan struct{} {
	return f.sealed
}

// NotStored returns why the object was lost. It returns None if the object is stored, or is still being written.
func (f *Fate) NotStored() notstored.Reason {
	select {
	case <-f.sealed:
		return f.notStored
	default:
		return notstored.None
	}
}
