package collapse

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"mse/internal/notstored"
)

// Mark says why the last response for a key could not be shared.
type Mark uint64

// The marks.
const (
	Unmarked Mark = iota

	// Unshareable means that the response was of no use to a second request.
	Unshareable

	// Declined means that a policy has declined the response for a time of its choice: a hit-for-miss.
	Declined

	// Bypassed is the same, and has requests bypass the cache: a hit-for-pass.
	Bypassed

	// Unstorable means that it was an Unshareable 200, so ranges and conditions are best left to the backend.
	Unstorable

	// Oversized means that it had no length, and turned out too large to store.
	Oversized
)

const (
	markSlots    = 1 << 14
	markLifetime = 2 * time.Minute
	longestMark  = 7 * 24 * time.Hour
	tick         = 50 * time.Millisecond

	// A slot holds the top of the key's hash, the tick at which the mark expires, the reason for the mark, and the mark.
	markBits    = 3
	expiryBits  = 32
	expiryShift = markBits + notstored.Bits
	hashShift   = expiryShift + expiryBits
)

var markSeed = maphash.MakeSeed()

// MarkKey is the hash under which a key is marked.
type MarkKey uint64

// KeyOf keeps requests with credentials apart from the others, because their responses are seldom stored.
func KeyOf(key []byte, authorized bool) MarkKey {
	hash := MarkKey(maphash.Bytes(markSeed, key))
	if authorized {
		return ^hash
	}

	return hash
}

// HitForMiss holds the marks, in fixed memory. A mark that is lost or
// mistaken costs a wait or a fetch, never a wrong response.
type HitForMiss [markSlots]atomic.Uint64

// Get returns a key's mark.
func (t *HitForMiss) Get(key MarkKey, now time.Time) Mark {
	return Mark(t.load(key, now) % (1 << markBits))
}

// Reason returns why the response that left a key's mark was not stored, or None.
func (t *HitForMiss) Reason(key MarkKey, now time.Time) notstored.Reason {
	return notstored.Reason(t.load(key, now) % (1 << expiryShift) >> markBits)
}

// load returns a key's slot, or 0 if the key has no mark.
func (t *HitForMiss) load(key MarkKey, now time.Time) uint64 {
	slot := t[key%markSlots].Load()

	// For a mark that has expired, this is a large number.
	ticksLeft := uint32(slot>>expiryShift) - ticks(now)
	if slot>>hashShift != uint64(key>>hashShift) || ticksLeft > uint32(longestMark/tick) {
		return 0
	}

	return slot
}

// Put sets a key's mark. Unmarked leaves the mark of another key in that slot alone.
func (t *HitForMiss) Put(key MarkKey, mark Mark, reason notstored.Reason, now time.Time) {
	t.PutFor(key, mark, reason, now, markLifetime)
}

// PutFor is Put for a mark with a lifetime of its own, of at most a week.
func (t *HitForMiss) PutFor(key MarkKey, mark Mark, reason notstored.Reason, now time.Time, lifetime time.Duration) {
	if mark != Unmarked || t.Get(key, now) != Unmarked {
		expiry := ticks(now.Add(min(lifetime, longestMark-time.Minute)))
		t[key%markSlots].Store(uint64(key>>hashShift<<hashShift) | uint64(expiry)<<expiryShift | uint64(reason)<<markBits | uint64(mark))
	}
}

func ticks(moment time.Time) uint32 {
	return uint32(moment.UnixNano() / int64(tick))
}

// Forget clears a key's marks, for requests with and without credentials.
func (t *HitForMiss) Forget(key []byte) {
	now := time.Now()
	t.Put(KeyOf(key, false), Unmarked, notstored.None, now)
	t.Put(KeyOf(key, true), Unmarked, notstored.None, now)
}

// Reset clears all marks.
func (t *HitForMiss) Reset() {
	for i := range t {
		t[i].Store(0)
	}
}
