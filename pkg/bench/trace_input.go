package bench

import (
	"cmp"
	"context"
	"io"
	"os"
	"sync/atomic"

	"mse/pkg/bench/internal/trace"
)

// TraceInput is a trace in any supported format, compression and encoding.
type TraceInput struct {
	Name   string // for messages
	Reader io.Reader
}

type (
	// TraceSummary describes what was read of a trace: its Format, its Requests
	// and their Bytes, the Seconds that they cover, and what was Skipped.
	TraceSummary = trace.Summary

	// TraceSkip counts the Lines that were left out for one Reason, and has the FirstLine of them.
	TraceSkip = trace.Skip
)

// openTrace is a trace that is being read. Reading stops when the context ends or stop is called.
type openTrace struct {
	*trace.Reader
	ctx      context.Context
	source   io.Reader
	size     int64 // 0 for a pipe
	consumed atomic.Int64
	stop     context.CancelFunc
}

func (in TraceInput) open(ctx context.Context) (*openTrace, error) {
	t := &openTrace{source: in.Reader, size: regularSize(in.Reader)}
	t.ctx, t.stop = context.WithCancel(ctx)

	if t.size == 0 {
		t.source = interruptible(t.ctx, in.Reader)
	}

	var err error
	if t.Reader, err = trace.NewReader(in.Name, t); err != nil {
		t.stop()
		return nil, err
	}

	return t, nil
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

func regularSize(reader io.Reader) int64 {
	if file, isFile := reader.(*os.File); isFile {
		if status, err := file.Stat(); err == nil && status.Mode().IsRegular() {
			return status.Size()
		}
	}

	return 0
}

// Read feeds the decoder in small pieces, so that consumed stays close to what is decoded.
func (t *openTrace) Read(into []byte) (int, error) {
	const piece = 64 << 10

	if err := t.ctx.Err(); err != nil {
		return 0, err
	}

	count, err := t.source.Read(into[:min(len(into), piece)])
	t.consumed.Add(int64(count))

	return count, err
}

// each visits every request, until the end or an error.
func (t *openTrace) each(progress Progress, visit func(*trace.Request) error) error {
	defer every(progressInterval, func() { progress.report("reading the trace", t.consumed.Load(), t.size) })()

	for {
		request, err := t.Next()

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

func (t *openTrace) close() {
	t.Close()
	t.stop()
}
