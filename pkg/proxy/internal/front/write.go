package front

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"syscall"
	"time"
)

const (
	tlsRecordSize = 16 << 10

	lingerTime  = 500 * time.Millisecond
	lingerBytes = 16 << 20
)

var records = sync.Pool{New: func() any { return new([tlsRecordSize]byte) }}

// write sends a batch, which it may modify. One that fits the socket's buffer
// costs a system call and no timer.
func (c *connection) write(batch [][]byte, scratch *vectors) error {
	if c.raw == nil {
		return c.writeRecords(batch)
	}

	sent, err := scratch.send(c.fd, batch)
	if err != nil && err != syscall.EAGAIN {
		return err
	}

	for len(batch) > 0 && sent >= len(batch[0]) {
		sent -= len(batch[0])
		batch = batch[1:]
	}

	if len(batch) == 0 {
		return nil
	}

	batch[0] = batch[0][sent:]
	scratch.unsent = batch

	return c.writeSlowly(&scratch.unsent)
}

// writeSlowly waits for the client for as long as it makes progress.
func (c *connection) writeSlowly(batch *net.Buffers) error {
	defer c.socket.SetWriteDeadline(time.Time{})

	for {
		c.socket.SetWriteDeadline(time.Now().Add(c.server.limits.StallTimeout))

		sent, err := batch.WriteTo(c.socket)
		if sent == 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
}

// writeRecords joins pieces, so that TLS makes full records of them.
func (c *connection) writeRecords(batch [][]byte) error {
	record := records.Get().(*[tlsRecordSize]byte)
	defer records.Put(record)
	defer c.stream.SetWriteDeadline(time.Time{})

	for rest := net.Buffers(batch); len(rest) > 0; {
		n, _ := rest.Read(record[:])

		c.stream.SetWriteDeadline(time.Now().Add(c.server.limits.StallTimeout))

		if _, err := c.stream.Write(record[:n]); err != nil {
			return err
		}
	}

	return nil
}

// refuse answers for a connection that is about to be closed.
func refuse(stream net.Conn, status int) {
	text := fmt.Sprintf("%d %s", status, http.StatusText(status))

	stream.SetWriteDeadline(time.Now().Add(lingerTime))
	fmt.Fprintf(stream, "HTTP/1.1 %s\r\nContent-Type: text/plain; charset=utf-8\r\nCache-Status: mse\r\n"+
		"Content-Length: %d\r\nConnection: close\r\n\r\n%[1]s\n", text, len(text)+1)

	linger(stream)
}

// linger ends the output and discards input for a moment. To close with input
// unread would reset the connection, and the client might lose the response.
func linger(stream net.Conn) {
	closeWrite(stream)
	stream.SetReadDeadline(time.Now().Add(lingerTime))
	io.CopyN(io.Discard, stream, lingerBytes)
}

func closeWrite(stream net.Conn) error {
	if half, ok := stream.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}

	return nil
}
