package aio

import (
	"cmp"
	"io"
	"sync/atomic"
	"syscall"
)

const (
	// maxTransfer keeps a length within the kernel's 31 bits.
	maxTransfer = 1 << 30

	// maxRetries bounds the consecutive attempts of one request that transfer nothing.
	maxRetries = 16
)

// requestQueue feeds the requests of calls into a ring, up to a limit, and matches completions to their
// calls. It makes no system call. Its owner's lock guards all but the counters.
type requestQueue struct {
	ring   *ring
	target int32 // the file's descriptor
	limit  int

	slots       []slot   // indexed by an entry's tag
	free        []uint64 // slots not in use
	due         []uint64 // slots whose next entry waits for room in the ring
	first, last *call    // the calls with requests that have no slot yet
	inFlight    int      // slots that hold a transfer; a sync is extra

	outstanding atomic.Int64
	ended       atomic.Uint64 // transfers
}

// slot is one request in flight.
type slot struct {
	call    *call
	rest    Request // what is still to transfer; it keeps the buffer alive
	retries int
}

func (q *requestQueue) enqueue(c *call) {
	if q.first == nil {
		q.first = c
	} else {
		q.last.next = c
	}

	q.last = c
}

// advance collects completions and refills the ring. It reports whether the
// caller must submit.
func (q *requestQueue) advance() bool {
	for entry, ok := q.ring.pop(); ok; entry, ok = q.ring.pop() {
		q.complete(entry)
	}

	return q.fill()
}

// fill moves waiting requests into the ring, and reports whether there were any.
func (q *requestQueue) fill() bool {
	pushed := false

	for !q.ring.full() && (len(q.due) > 0 || q.startNext()) {
		tag := q.due[len(q.due)-1]
		q.due = q.due[:len(q.due)-1]
		q.ring.push(q.entryFor(tag))
		pushed = true
	}

	return pushed
}

// startNext gives a slot to the request that has waited longest, if it may.
func (q *requestQueue) startNext() bool {
	c := q.first
	if c == nil || q.inFlight == q.limit {
		return false
	}

	q.inFlight++
	q.occupy(c, c.unstarted[0])

	c.unstarted = c.unstarted[1:]
	if len(c.unstarted) == 0 {
		q.first = c.next
	}

	return true
}

func (q *requestQueue) occupy(c *call, request Request) {
	if len(q.free) == 0 {
		q.free = append(q.free, uint64(len(q.slots)))
		q.slots = append(q.slots, slot{})
	}

	tag := q.free[len(q.free)-1]
	q.free = q.free[:len(q.free)-1]
	q.slots[tag] = slot{call: c, rest: request}
	q.due = append(q.due, tag)
}

func (q *requestQueue) entryFor(tag uint64) submission {
	s := &q.slots[tag]
	entry := submission{opcode: s.call.opcode, descriptor: q.target, tag: tag}

	if entry.opcode == opcodeSync {
		entry.flags = syncDataOnly
		return entry
	}

	entry.offset = uint64(s.rest.Offset)
	entry.address = uint64(address(s.rest.Buffer))
	entry.length = uint32(min(len(s.rest.Buffer), maxTransfer))

	return entry
}

func (q *requestQueue) complete(entry completion) {
	s := &q.slots[entry.tag]
	moved := int(entry.result)
	errno := syscall.Errno(-moved)

	switch {
	case moved == len(s.rest.Buffer):
		q.finish(entry.tag, nil)
	case moved == 0:
		q.finish(entry.tag, io.ErrUnexpectedEOF)
	case moved > 0:
		s.rest = Request{Buffer: s.rest.Buffer[moved:], Offset: s.rest.Offset + int64(moved)}
		s.retries = 0
		q.due = append(q.due, entry.tag)
	case s.retries < maxRetries && isTransient(errno):
		s.retries++
		q.due = append(q.due, entry.tag)
	default:
		q.finish(entry.tag, errno)
	}
}

// isTransient reports whether an error says nothing about the device, so that the request can
// be retried. For example, the kernel cancels the requests of a thread that exits.
func isTransient(errno syscall.Errno) bool {
	return errno == syscall.EAGAIN || errno == syscall.EINTR || errno == syscall.ECANCELED
}

func (q *requestQueue) finish(tag uint64, err error) {
	c := q.slots[tag].call
	q.slots[tag] = slot{}
	q.free = append(q.free, tag)

	if c.opcode != opcodeSync {
		q.inFlight--
		q.outstanding.Add(-1)
		q.ended.Add(1)
	}

	c.err = cmp.Or(c.err, err)

	c.unfinished--
	if c.unfinished == 0 {
		c.done <- struct{}{}
	}
}
