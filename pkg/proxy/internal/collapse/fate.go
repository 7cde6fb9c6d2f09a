package collapse

import "mse/internal/notstored"

// Fate tells the readers of an object that is still being written what became of it in the end.
type Fate struct {
	sealed chan struct{}
	ending Ending
}

// Ending says where an object was stored, or why it was lost.
type Ending struct {
	NotStored   notstored.Reason
	Book, Store string // empty for an object that is in memory only
}

// NewFate returns a fate that is yet to be sealed.
func NewFate() Fate {
	return Fate{sealed: make(chan struct{})}
}

// Seal ends the wait of the readers.
func (f *Fate) Seal(ending Ending) {
	f.ending = ending
	close(f.sealed)
}

// Sealed is closed once the object is stored or lost.
func (f *Fate) Sealed() <-chan struct{} {
	return f.sealed
}

// Ending does not wait. While the object is being written, it returns the zero Ending and false.
func (f *Fate) Ending() (ending Ending, sealed bool) {
	select {
	case <-f.sealed:
		return f.ending, true
	default:
		return ending, false
	}
}
