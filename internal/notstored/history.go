package notstored

import (
	"hash/maphash"
	"sync/atomic"
	"time"
)

const (
	historySlots = 1 << 15

	// From its lowest bit, a slot holds the reason, the status, the second, and the top of the key's hash.
	statusBits  = 10
	secondBits  = 25 // wraps after a year
	statusShift = Bits
	secondShift = statusShift + statusBits
	hashShift   = secondShift + secondBits
)

var historySeed = maphash.MakeSeed()

// History remembers the last response that was not stored for each key, in 256 KiB and without a
// lock. A key takes its slot from any other, so the oldest keys are soon forgotten on a busy cache.
// It is only for the operator: no request is steered by it.
type History [historySlots]atomic.Uint64

// Response describes a response that was not stored.
type Response struct {
	Reason Reason
	Status int // 0 if the backend did not answer
	Age    time.Duration
}

// Note records what became of a key's response. With None it forgets the key.
func (h *History) Note(key []byte, reason Reason, status int, now time.Time) {
	hash := maphash.Bytes(historySeed, key)
	slot := &h[hash%historySlots]

	old := slot.Load()
	known := reasonIn(old, hash)

	var word uint64

	switch {
	case reason == None && known == None:
		return
	case reason == Method && known != None && known != Method:
		// A form that is posted to its own page must not hide why that page is not stored.
		return
	case reason != None:
		word = hash>>hashShift<<hashShift | low(uint64(now.Unix()), secondBits)<<secondShift |
			low(uint64(status), statusBits)<<statusShift | uint64(reason)
	}

	// The slot of a busy key is then written once a second, and its cache line stays shared.
	if word != old {
		slot.Store(word)
	}
}

// Last returns the last response for a key, if that was not stored and is still remembered.
func (h *History) Last(key []byte, now time.Time) (last Response, known bool) {
	hash := maphash.Bytes(historySeed, key)
	word := h[hash%historySlots].Load()

	if last.Reason = reasonIn(word, hash); last.Reason == None {
		return last, false
	}

	last.Status = int(low(word>>statusShift, statusBits))
	last.Age = time.Duration(low(uint64(now.Unix())-word>>secondShift, secondBits)) * time.Second

	return last, true
}

// reasonIn returns the reason in a slot, or None if the slot is another key's.
func reasonIn(word, hash uint64) Reason {
	if word>>hashShift != hash>>hashShift {
		return None
	}

	return Reason(low(word, Bits))
}

func low(word uint64, bits int) uint64 {
	return word % (1 << bits)
}
