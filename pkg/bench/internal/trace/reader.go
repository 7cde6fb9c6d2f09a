// Package trace reads request traces and access logs as a stream, whatever their format,
// compression and text encoding. It opens no file itself, and treats its input as untrusted.
//
// A line goes through these steps:
//
//	splitter   cuts it into named fields, by a shape (shapes.go), a header or JSON
//	record     picks the field for each role (names.go), and builds the key and the size
//	merge      orders the lines of several files by time
//	slicer     turns a range into requests for slices
//
// The first 64 KiB of each file choose its splitter (detect.go) and the roles (survey.go). If they
// leave a doubt that could change the figures, the file is refused (doubts.go).
package trace

import "io"

// Request is one request for an object or a slice.
type Request struct {
	Key  []byte // valid until the next request is read
	Size int64
	Time float64 // in seconds; NaN if the trace does not say

	// Continued marks a further slice for the same line of the log. It counts for bytes, but not as a request.
	Continued bool
}

// Reader reads one trace, which may consist of several files.
type Reader struct {
	merge  merge
	slicer slicer
	tally  tally
}

// NewReader detects the format of each source from its content.
func NewReader(sources []Source, options Options) (*Reader, error) {
	r := new(Reader)

	if err := r.merge.start(sources, &options); err != nil {
		r.Close()
		return nil, err
	}

	return r, nil
}

// StatesSizes reports whether each request has the size that its object had at the time. That
// holds for the formats of cache simulators. An access log has the bytes that were sent instead,
// which are fewer if the client hung up.
func (r *Reader) StatesSizes() bool {
	return r.merge.simulated
}

// Next returns the next request, which is valid until the next call. At the end it returns io.EOF,
// or an error if a file was mostly unreadable or the trace had no request.
func (r *Reader) Next() (*Request, error) {
	if !r.slicer.hasNext() {
		f, err := r.merge.next()
		if err == io.EOF && r.tally.requests == 0 {
			return nil, r.nothingToCache()
		}

		if err != nil {
			return nil, err
		}

		r.tally.accept(f)

		if !r.slicer.start(&f.head) {
			r.tally.objectBytes += f.head.Size
			return &f.head.Request, nil
		}
	}

	slice := r.slicer.next()
	r.tally.objectBytes += slice.Size

	return slice, nil
}

// Close closes the files that are still open.
func (r *Reader) Close() {
	r.merge.close()
}
