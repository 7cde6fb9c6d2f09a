package socket

import (
	"errors"
	"net"
	"slices"
	"sync"
	"syscall"
)

const (
	blockSize = 16 << 10

	// maxOutbox is far more than a sender that looks at Len ever queues. It stops a peer that makes TLS
	// answer by itself, with key updates, and never reads.
	maxOutbox = 1 << 20
)

var errOutboxFull = errors.New("the peer does not read what it asks for")

type block [blockSize]byte

var blocks = sync.Pool{New: func() any { return new(block) }}

// Outbox collects the output for a Conn. Beneath TLS it lets many records leave in one system call, and
// lets a goroutine write without ever waiting for the peer. An empty Outbox holds no buffer.
//
// Its methods may be called concurrently, except that only one TrySend or Drain may run at a time.
type Outbox struct {
	conn *Conn

	mutex    sync.Mutex
	queue    [][]byte // the unsent part of each block
	blocks   []*block
	size     int   // includes what Drain is sending
	position int64 // see Position

	// These let TrySend run without allocating.
	vectors Vectors
	send    func(fd uintptr)
	sent    int
	err     error
}

// NewOutbox returns an empty Outbox. While it is in use, nothing else may write to the Conn.
func NewOutbox(conn *Conn) *Outbox {
	o := &Outbox{conn: conn, position: conn.written.Load()}
	o.send = func(fd uintptr) { o.sent, o.err = o.vectors.Send(int(fd), o.queue) }

	return o
}

// Write queues a copy of data.
func (o *Outbox) Write(data []byte) (int, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()

	if o.size > maxOutbox {
		return 0, errOutboxFull
	}

	for rest := data; len(rest) > 0; {
		last := len(o.queue) - 1
		if last < 0 || len(o.queue[last]) == cap(o.queue[last]) {
			fresh := blocks.Get().(*block)
			o.queue, o.blocks = append(o.queue, fresh[:0]), append(o.blocks, fresh)
			last++
		}

		n := min(len(rest), cap(o.queue[last])-len(o.queue[last]))
		o.queue[last], rest = append(o.queue[last], rest[:n]...), rest[n:]
	}

	o.size += len(data)
	o.position += int64(len(data))

	return len(data), nil
}

// Len returns how many bytes the socket has not taken yet.
func (o *Outbox) Len() int {
	o.mutex.Lock()
	defer o.mutex.Unlock()

	return o.size
}

// Position returns what Conn.Delivered will be once the peer has all that was written so far.
func (o *Outbox) Position() int64 {
	o.mutex.Lock()
	defer o.mutex.Unlock()

	return o.position
}

// TrySend sends as much as the socket takes at once, and reports whether that was all.
func (o *Outbox) TrySend() (emptied bool, err error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()

	if o.size == 0 {
		return true, nil
	}

	if err := o.conn.Raw.Control(o.send); err != nil {
		return false, err
	}

	if o.err != nil && o.err != syscall.EAGAIN {
		return false, o.err
	}

	o.conn.written.Add(int64(o.sent))
	o.discard(o.sent)

	return o.size == 0, nil
}

func (o *Outbox) discard(count int) {
	o.size -= count

	whole := 0
	for ; whole < len(o.queue) && count >= len(o.queue[whole]); whole++ {
		count -= len(o.queue[whole])
		blocks.Put(o.blocks[whole])
	}

	o.queue, o.blocks = slices.Delete(o.queue, 0, whole), slices.Delete(o.blocks, 0, whole)

	if count > 0 {
		o.queue[0] = o.queue[0][count:]
	}
}

// Drain sends what is queued now, and waits for the peer as Conn.Write does.
func (o *Outbox) Drain() error {
	o.mutex.Lock()
	batch, taken, size := net.Buffers(o.queue), o.blocks, o.size
	o.queue, o.blocks = nil, nil
	o.mutex.Unlock()

	err := o.conn.WriteBatch(&batch)

	for _, sent := range taken {
		blocks.Put(sent)
	}

	o.mutex.Lock()
	o.size -= size
	o.mutex.Unlock()

	return err
}
