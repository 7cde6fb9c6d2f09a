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

func (o *HTTPOptions) measureTrace(ctx context.Context, client *load.Client) (*HTTPReport, error) {
	trace, err := o.Trace.open(ctx)
	if err != nil {
		return nil, err
	}
	defer trace.close()

	source := trace.ownURLs(o.Trace.Name)
	if o.Synthetic {
		source = trace.syntheticObjects(o.Traffic.Seed)
	}

	// An idle pipe must not keep the run going past its duration.
	if o.Duration > 0 {
		defer time.AfterFunc(o.Duration, trace.stop).Stop()
	}

	report, err := o.run(ctx, client, source, trace)
	report.Trace = new(trace.Summary())

	if errors.Is(err, context.Canceled) {
		err = ctx.Err()
	}

	return report, err
}

// syntheticObjects replaces each key with an object of the built-in origin. As in a plan, the
// object has the size of the key's first request.
func (t *openTrace) syntheticObjects(seed uint64) load.Source {
	sizes := map[uint64]int64{}

	return func(target *load.Target) error {
		request, err := t.Next()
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
		request, err := t.Next()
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
