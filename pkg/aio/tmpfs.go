package aio

import (
	"io"

	"golang.org/x/sys/unix"
)

// memoryReads is the driver of a file in tmpfs. A read there is only a copy and cannot hang, so it
// runs in the caller's goroutine. io_uring would hand each read to a kernel thread.
type memoryReads struct {
	driver
	target int // the file's descriptor
}

// withMemoryReads returns the driver unchanged unless the file lies in memory.
func withMemoryReads(file *file, others driver) driver {
	if !file.inMemory() {
		return others
	}

	return memoryReads{others, file.descriptor()}
}

func (d memoryReads) transfer(kind Kind, requests []Request) error {
	if kind != KindRead {
		return d.driver.transfer(kind, requests)
	}

	for _, request := range requests {
		if err := d.read(request); err != nil {
			return err
		}
	}

	return nil
}

func (d memoryReads) readUntil(request Request, _ <-chan struct{}) (await func() error, err error) {
	return nil, d.read(request)
}

// read avoids os.File, whose count of users all cores would write.
func (d memoryReads) read(request Request) error {
	for len(request.Buffer) > 0 {
		count, err := unix.Pread(d.target, request.Buffer, request.Offset)

		switch {
		case err == unix.EINTR:
		case err != nil:
			return err
		case count == 0:
			return io.ErrUnexpectedEOF
		default:
			request = Request{Buffer: request.Buffer[count:], Offset: request.Offset + int64(count)}
		}
	}

	return nil
}
