// Package trace reads request traces and access logs as a stream, whatever their format,
// compression and text encoding. It opens no file, and treats its input as untrusted.
package trace

import (
	"errors"
	"fmt"
	"io"
)

// Request is one request for a whole object.
type Request struct {
	Key  []byte // valid until the next request is read
	Size int64
	Time float64 // in seconds; NaN if the trace does not say
}

// decoder reads the records of one format.
type decoder interface {
	// next fills in the request or says why the record has none. It returns
	// io.EOF after the last record.
	next(request *Request) (verdict, error)

	// position is the number of the line or record read last.
	position() int64
}

// Reader reads one trace.
type Reader struct {
	name    string
	format  string
	decoder decoder
	release func()
	request Request
	tally   tally
}

// NewReader detects a trace's format from its content. The name appears in error messages.
func NewReader(name string, source io.Reader) (*Reader, error) {
	content, release, err := decompress(source)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}

	decoder, format, err := detect(content)
	if err != nil {
		release()
		return nil, fmt.Errorf("%s: %w", name, err)
	}

	return &Reader{name: name, format: format, decoder: decoder, release: release}, nil
}

// Next returns the next request, which is valid until the next call. At the end
// it returns io.EOF, or an error if the trace was mostly unreadable.
func (r *Reader) Next() (*Request, error) {
	for {
		verdict, err := r.decoder.next(&r.request)
		if err != nil {
			return nil, r.end(err)
		}

		if verdict == accepted {
			r.tally.accept(&r.request, r.decoder)
			return &r.request, nil
		}

		r.tally.skip(verdict, r.decoder.position())
	}
}

func (r *Reader) end(err error) error {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%s: the compressed data is cut short after line %d", r.name, r.decoder.position())
	case err != io.EOF:
		return fmt.Errorf("%s: after line %d: %w", r.name, r.decoder.position(), err)
	}

	if err := r.tally.judge(); err != nil {
		return fmt.Errorf("%s: read as %s, %w", r.name, r.format, err)
	}

	return io.EOF
}

// Summary describes what has been read so far.
func (r *Reader) Summary() Summary {
	return r.tally.summary(r.format)
}

// Close frees the decompressor. It does not close the source.
func (r *Reader) Close() {
	r.release()
}
