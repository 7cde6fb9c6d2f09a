package h2

import (
	"cmp"
	"encoding/binary"
	"io"
	"sync"

	"golang.org/x/net/http2"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

const (
	frameHeaderSize = 9
	recordSize      = 16 << 10 // the most that a TLS record holds

	// A batch is the output that one system call sends. The connection's own cost covers a small batch.
	// A large batch needs a claim, because it stays in memory if the client does not read.
	smallBatch = 16 << 10
	largeBatch = 128 << 10
)

var (
	records = sync.Pool{New: func() any { return new([recordSize]byte) }}

	refusalHeader = message.Header{{Name: "Cache-Status", Value: "mse"}}
)

// output turns frames into full TLS records, and queues those for the socket. Writing never waits. An
// error is kept until the next attempt to send.
type output struct {
	sink   io.Writer
	outbox *socket.Outbox
	framer *http2.Framer // for the small frames; it would copy HEADERS and DATA once more
	heads  headEncoder

	record *[recordSize]byte // nil while it is empty
	filled int

	// These mirror the outbox as of its last use, which saves taking its lock for every frame.
	queued   int
	boxedEnd int64

	batch      int
	memory     budget.Claim // for a large batch
	headMemory budget.Claim // for a large head whose stream was reset
	backlog    int          // bytes written without a turn since the socket last took a batch
	err        error
}

func (o *output) init(transport Transport, memory *budget.Budget) {
	o.sink, o.outbox = transport.Output, transport.Outbox
	o.batch, o.memory, o.headMemory = smallBatch, memory.NewClaim(), memory.NewClaim()
	o.framer = http2.NewFramer(o, nil)
	o.heads.init()
}

// Write takes the frames of o.framer, whose methods therefore fail only for bad arguments.
func (o *output) Write(frame []byte) (int, error) {
	o.backlog += len(frame)
	o.append(frame)

	return len(frame), nil
}

func (o *output) append(data []byte) {
	for len(data) > 0 {
		if o.record == nil {
			o.record = records.Get().(*[recordSize]byte)
		}

		n := copy(o.record[o.filled:], data)
		if o.filled, data = o.filled+n, data[n:]; o.filled == recordSize {
			o.seal()
		}
	}
}

// seal moves the record to the outbox.
func (o *output) seal() {
	if o.record == nil {
		return
	}

	if o.err == nil {
		_, o.err = o.sink.Write(o.record[:o.filled])
	}

	records.Put(o.record)
	o.record, o.filled = nil, 0
	o.queued, o.boxedEnd = o.outbox.Len(), o.outbox.Position()
}

// room returns how many more bytes the batch takes. It is negative if the batch is overfull.
func (o *output) room() int {
	return o.batch - o.queued - o.filled
}

// isOverfull reports whether the output holds much more than its own claims cover.
func (o *output) isOverfull() bool {
	return o.room() <= -maxFrameSize
}

// makeRoom returns how many of the wanted bytes the batch takes. It enlarges a batch that they would fill.
func (o *output) makeRoom(wanted int64) int64 {
	if o.batch == smallBatch && wanted+2*frameHeaderSize >= int64(o.room()) && o.memory.Add(budget.Download, largeBatch) {
		o.batch = largeBatch
	}

	return min(wanted, int64(o.room()))
}

// position returns about what socket.Conn.Delivered will be once the client has all frames so far.
func (o *output) position() int64 {
	return o.boxedEnd + int64(o.filled)
}

func (o *output) isEmpty() bool {
	return o.queued+o.filled == 0
}

// trySend sends what the socket takes at once.
func (o *output) trySend() (emptied bool, err error) {
	if o.seal(); o.err != nil {
		return false, o.err
	}

	emptied, err = o.outbox.TrySend()
	o.afterSend()

	return emptied, err
}

// drain sends the output so far. It unlocks the connection while it waits for the client.
func (o *output) drain(lock sync.Locker) error {
	o.seal()

	lock.Unlock()
	err := o.outbox.Drain()
	lock.Lock()

	o.afterSend()

	return cmp.Or(err, o.err)
}

func (o *output) afterSend() {
	if o.queued, o.backlog = o.outbox.Len(), 0; o.isEmpty() {
		o.release()
	}
}

func (o *output) release() {
	o.batch = smallBatch
	o.memory.Release()
	o.headMemory.Release()
}

func (o *output) writeFrameHeader(kind http2.FrameType, flags http2.Flags, id uint32, length int) {
	header := [frameHeaderSize]byte{byte(length >> 16), byte(length >> 8), byte(length), byte(kind), byte(flags)}
	binary.BigEndian.PutUint32(header[5:], id)
	o.append(header[:])
}

func (o *output) writeHead(id uint32, head responseHead, isLast bool) {
	kind, flags := http2.FrameHeaders, http2.Flags(0)
	if isLast {
		flags = http2.FlagHeadersEndStream
	}

	block := o.heads.encode(head)

	for ; len(block) > maxFrameSize; block = block[maxFrameSize:] {
		o.writeFrameHeader(kind, flags, id, maxFrameSize)
		o.append(block[:maxFrameSize])
		kind, flags = http2.FrameContinuation, 0
	}

	o.writeFrameHeader(kind, flags|http2.FlagHeadersEndHeaders, id, len(block))
	o.append(block)
}

func (o *output) writeData(id uint32, from *offer, size int, isLast bool) {
	var flags http2.Flags
	if isLast {
		flags = http2.FlagDataEndStream
	}

	o.writeFrameHeader(http2.FrameData, flags, id, size)

	for size > 0 {
		part := from.cut(size)
		o.append(part)
		size -= len(part)
	}
}

func (o *output) writeRefusal(id uint32, status int) {
	o.framer.WriteHeaders(http2.HeadersFrameParam{
		StreamID:      id,
		BlockFragment: o.heads.encode(responseHead{status, refusalHeader, 0}),
		EndStream:     true,
		EndHeaders:    true,
	})
}

func (o *output) writePreface(maxHeaderSize int) {
	o.framer.WriteSettings(
		http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: maxStreams},
		http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: uint32(maxHeaderSize)},
	)

	o.writeWindowUpdate(0, connectionWindow-initialWindow)
}

func (o *output) writeSettingsAck()                           { o.framer.WriteSettingsAck() }
func (o *output) writeEnd(id uint32)                          { o.framer.WriteData(id, true, nil) }
func (o *output) writePing(ack bool, data [8]byte)            { o.framer.WritePing(ack, data) }
func (o *output) writeReset(id uint32, code http2.ErrCode)    { o.framer.WriteRSTStream(id, code) }
func (o *output) writeWindowUpdate(id, increment uint32)      { o.framer.WriteWindowUpdate(id, increment) }
func (o *output) writeGoAway(last uint32, code http2.ErrCode) { o.framer.WriteGoAway(last, code, nil) }
