package cache

import (
	"hash/maphash"
	"sync/atomic"
	"time"
)

// mark says what a key's last response taught.
type mark uint64

const (
	unmarked mark = iota

	// unshareable responses are of no use to a second request, which should not wait for one.
	unshareable

	// unstorable ones are that and successful, so ranges and conditions are the backend's business.
	unstorable

	// oversized ones had no length, and turned out too large to store.
	oversized
)

const (
	markSlots    = 1 << 14
	markLifetime = 2 * time.Minute

	// A slot holds the top of the key's hash, the second at which it expires, and the mark.
	markBits   = 2
	expiryBits = 32
	hashShift  = markBits + expiryBits
)

var markSeed = maphash.MakeSeed()

// markTable remembers uncacheable keys, in fixed memory. A mark that is lost
// or mistaken costs a wait or a fetch, never a wrong response.
type markTable [markSlots]atomic.Uint64

// markKey keeps requests with credentials apart, as theirs are seldom stored.
func (x *exchange) markKey() uint64 {
	hash := maphash.Bytes(markSeed, x.key)
	if x.authorized {
		return ^hash
	}

	return hash
}

func (t *markTable) get(key uint64, now time.Time) mark {
	slot := t[key%markSlots].Load()
	// A mark that is expired, or from before the clock stepped back, wraps to a large number.
	secondsLeft := uint32(slot>>markBits) - uint32(now.Unix())
	if slot>>hashShift != key>>hashShift || secondsLeft > uint32(2*markLifetime/time.Second) {
		return unmarked
	}

	return mark(slot % (1 << markBits))
}

func (t *markTable) put(key uint64, learned mark, now time.Time) {
	if learned != unmarked || t.get(key, now) != unmarked {
		expiry := uint32(now.Add(markLifetime).Unix())
		t[key%markSlots].Store(key>>hashShift<<hashShift | uint64(expiry)<<markBits | uint64(learned))
	}
}

// forget clears a key's marks, for requests with and without credentials.
func (t *markTable) forget(key string) {
	hash, now := maphash.String(markSeed, key), time.Now()
	t.put(hash, unmarked, now)
	t.put(^hash, unmarked, now)
}

func (t *markTable) reset() {
	for i := range t {
		t[i].Store(0)
	}
}
