package bench

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"sync/atomic"

	"mse/pkg/bench/internal/trace"
)

// openTrace is a trace that is being read. Reading stops when the context ends or stop is called.
type openTrace struct {
	reader *trace.Reader
	spool  *spool // once useLargestSizes has run, the requests come from here

	ctx      context.Context
	stop     context.CancelFunc
	consumed []atomic.Int64 // of each file
	size     int64          // of all files; 0 if one is a pipe
}

// open starts to read. With wholeObjects, range requests are left out.
func (in TraceInput) open(ctx context.Context, wholeObjects bool) (*openTrace, error) {
	files := in.files()

	t := &openTrace{consumed: make([]atomic.Int64, len(files))}

	sizes, err := sizesOf(files)
	if err != nil {
		return nil, err
	}

	t.ctx, t.stop = context.WithCancel(ctx)
	sources, piped := make([]trace.Source, len(files)), false

	for i, file := range files {
		sources[i] = t.source(file, sizes[i] == notRegular, &t.consumed[i])
		t.size += sizes[i]
		piped = piped || sizes[i] == notRegular
	}

	if piped {
		t.size = 0
	}

	options := cmp.Or(in.Syntax, new(TraceSyntax)).options
	options.WholeObjects = wholeObjects

	if t.reader, err = trace.NewReader(sources, options); err != nil {
		t.stop()
		return nil, err
	}

	return t, nil
}

const notRegular = -1

// sizesOf returns the size of each file, or notRegular. It refuses a file that is given twice,
// whose requests would all be hits.
func sizesOf(files []TraceInput) ([]int64, error) {
	sizes, statuses := make([]int64, len(files)), make([]os.FileInfo, len(files))

	for i, file := range files {
		var err error

		if opened, isFile := file.Reader.(*os.File); isFile {
			statuses[i], err = opened.Stat()
		} else if file.Reader == nil {
			statuses[i], err = os.Stat(file.Name)
		}

		switch sizes[i] = notRegular; {
		case err != nil:
			return nil, err
		case statuses[i] == nil:
			continue
		case statuses[i].IsDir():
			return nil, fmt.Errorf("%s is a folder: name the files in it", file.Name)
		case statuses[i].Mode().IsRegular():
			sizes[i] = statuses[i].Size()
		}

		for earlier, status := range statuses[:i] {
			if status != nil && os.SameFile(status, statuses[i]) {
				return nil, fmt.Errorf("%s and %s are the same file", files[earlier].Name, file.Name)
			}
		}
	}

	return sizes, nil
}

func (t *openTrace) source(file TraceInput, mayBlock bool, consumed *atomic.Int64) trace.Source {
	open := func() (io.ReadCloser, error) {
		metered := &meteredReader{ctx: t.ctx, source: file.Reader, Closer: io.NopCloser(nil), consumed: consumed}

		if file.Reader == nil {
			opened, err := os.Open(file.Name)
			if err != nil {
				return nil, err
			}

			metered.source, metered.Closer = opened, opened
		}

		if mayBlock {
			metered.source = interruptible(t.ctx, metered.source)
		}

		consumed.Store(0)

		return metered, nil
	}

	return trace.Source{Name: file.Name, Open: open, Reopens: file.Reader == nil && !mayBlock}
}

// interruptible returns a reader that fails when the context ends. A goroutine does the real
// reading, because a pipe may block for ever.
func interruptible(ctx context.Context, source io.Reader) io.Reader {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })

	go func() {
		_, err := io.Copy(writer, source)
		writer.CloseWithError(err)
	}()

	return reader
}

// meteredReader counts the bytes of a file for the progress bar, and fails when the context ends.
type meteredReader struct {
	io.Closer
	ctx      context.Context
	source   io.Reader
	consumed *atomic.Int64
}

// Read feeds the decoder in small pieces, so that consumed stays close to what is decoded.
func (m *meteredReader) Read(into []byte) (int, error) {
	const piece = 64 << 10

	if err := m.ctx.Err(); err != nil {
		return 0, err
	}

	count, err := m.source.Read(into[:min(len(into), piece)])
	m.consumed.Add(int64(count))

	return count, err
}

func (t *openTrace) next() (*trace.Request, error) {
	if t.spool != nil {
		return t.spool.next()
	}

	return t.reader.Next()
}

// progress says how far next has come. Any goroutine may call it.
func (t *openTrace) progress() (step string, done, total int64) {
	if t.spool != nil {
		return "replaying the trace", t.spool.replayed.Load(), t.spool.records
	}

	for i := range t.consumed {
		done += t.consumed[i].Load()
	}

	return "reading the trace", done, t.size
}

// each visits every request, until the end or an error.
func (t *openTrace) each(progress Progress, visit func(*trace.Request) error) error {
	defer every(progressInterval, func() { progress.report(t.progress()) })()

	for {
		request, err := t.next()

		// Ctrl-C also kills the program that feeds a pipe, perhaps in mid-line, so an interruption
		// takes precedence over a read error.
		switch {
		case err == io.EOF:
			return t.ctx.Err()
		case err != nil:
			return cmp.Or(t.ctx.Err(), err)
		}

		if err := visit(request); err != nil {
			return err
		}
	}
}

// summary describes the requests that next has returned.
func (t *openTrace) summary() TraceSummary {
	summary := t.reader.Summary()

	if t.spool != nil {
		summary.Requests, summary.ObjectBytes = t.spool.requests, t.spool.bytes
		summary.Bytes = min(summary.Bytes, summary.ObjectBytes)
	}

	return summary
}

func (t *openTrace) close() {
	t.reader.Close()
	t.stop()

	if t.spool != nil {
		t.spool.close()
	}
}
