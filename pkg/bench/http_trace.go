package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/zeebo/xxh3"

	"mse/internal/load"
	"mse/internal/workload"
)

// openTrace returns nil if the requests do not come from a trace.
func (o *HTTPOptions) openTrace(ctx context.Context) (*openTrace, error) {
	if o.Trace == nil {
		return nil, nil
	}

	// Only a synthetic object can stand in for a slice.
	trace, err := o.Trace.open(ctx, !o.Synthetic)
	if err != nil || !o.Synthetic || o.mayNeverEnd(trace) {
		return trace, err
	}

	if err := trace.useLargestSizes("", o.Progress); err != nil {
		trace.close()
		return nil, err
	}

	return trace, nil
}

// mayNeverEnd reports whether the trace is a pipe that the run is not meant to read to its end, as from "tail -f".
func (o *HTTPOptions) mayNeverEnd(trace *openTrace) bool {
	return trace.size == 0 && (o.Duration > 0 || o.Requests > 0)
}

func (o *HTTPOptions) measureTrace(ctx context.Context, client *load.Client, trace *openTrace) (*HTTPReport, error) {
	source := trace.ownURLs(o.Trace.Name)
	if o.Synthetic {
		source = trace.syntheticObjects(o.Traffic.Seed)
	}

	// An idle pipe must not keep the run going past its duration.
	if o.Duration > 0 {
		defer time.AfterFunc(o.Duration, trace.stop).Stop()
	}

	report, err := o.run(ctx, client, source, trace)
	report.Trace = new(trace.summary())

	if o.Synthetic && o.mayNeverEnd(trace) && !trace.reader.StatesSizes() {
		report.Trace.Warnings = append(report.Trace.Warnings,
			"each object has the size of its first request, not its largest, because a run with a limit does not wait for a pipe to end")
	}

	if errors.Is(err, context.Canceled) {
		err = ctx.Err()
	}

	return report, err
}

// syntheticObjects replaces each key with an object of the built-in origin. The object keeps the
// size of the key's first request, because its size is part of its URL.
func (t *openTrace) syntheticObjects(seed uint64) load.Source {
	sizes := map[uint64]int64{}

	return func(target *load.Target) error {
		request, err := t.next()
		if err != nil {
			return err
		}

		id := xxh3.HashSeed(request.Key, seed)
		if _, known := sizes[id]; !known {
			sizes[id] = request.Size
		}

		target.SetObject(workload.Object{ID: id, Size: sizes[id]})

		return nil
	}
}

// ownURLs requests the paths in the trace. A host in the trace only becomes the Host header; the
// client never connects to it.
func (t *openTrace) ownURLs(name string) load.Source {
	return func(target *load.Target) error {
		request, err := t.next()
		if err != nil {
			return err
		}

		path, host := request.Key, []byte(nil)

		if _, rest, isURL := bytes.Cut(path, []byte("://")); isURL && path[0] != '/' {
			host, _, _ = bytes.Cut(rest, []byte{'/'})
			if path = rest[len(host):]; len(path) == 0 {
				path = []byte{'/'}
			}
		}

		if path[0] != '/' {
			return fmt.Errorf("%s: the key %q is not a path or URL; with --origin, synthetic objects stand in for such keys", name, path)
		}

		target.Host = appendEscaped(target.Host[:0], host)
		target.Path = appendEscaped(target.Path[:0], path)

		return nil
	}
}

// appendEscaped appends text, and percent-encodes the bytes that are not allowed in a request target.
func appendEscaped(into, text []byte) []byte {
	for _, value := range text {
		if value <= ' ' || value > '~' || value == '#' {
			into = fmt.Appendf(into, "%%%02X", value)
		} else {
			into = append(into, value)
		}
	}

	return into
}
