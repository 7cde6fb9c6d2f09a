package cache

import (
	"errors"
	"io"
	"time"

	"github.com/klauspost/compress/gzip"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
)

// fill copies a body from a backend to the engine.
type fill struct {
	cache    *Cache
	key      string
	response *backend.Response
	writer   *engine.Writer
	turn     *turn
	markKey  uint64
	pack     bool    // compress the body
	verify   bool    // the body is in gzip, whose checksum shows a truncation that the framing hides
	flight   *flight // may be nil
	done     chan struct{}
}

// startFill returns a channel that is closed when the object is stored or lost.
func (x *exchange) startFill(f *fill, description *engine.Description) <-chan struct{} {
	f.flight, x.flight = x.flight, nil

	if f.flight != nil {
		f.done = f.flight.done
		x.cache.flights.share(f.flight, f.writer, description)
	} else {
		f.done = make(chan struct{})
	}

	// A small body needs no goroutine of its own.
	if f.response.HasArrived() {
		f.run()
	} else {
		x.cache.background.Go(f.run)
	}

	return f.done
}

// Read reads from the backend.
func (f *fill) Read(into []byte) (int, error) {
	f.turn.outside.Store(true)
	defer f.turn.outside.Store(false)

	return f.response.Read(into)
}

func (f *fill) run() {
	defer close(f.done)
	defer f.turn.outside.Store(true)

	var err error

	switch {
	case f.pack:
		err = f.packBody()
	case f.verify:
		err = copyVerified(f.writer, f)
	default:
		_, err = f.writer.ReadFrom(f)
	}

	f.response.Close()

	if err == nil {
		// If it is not stored, its readers have the whole body all the same.
		f.noteSize(f.writer.Commit())
	} else {
		f.noteSize(err)
	}

	if f.flight != nil {
		f.cache.flights.remove(f.flight)
	}

	if err != nil && !errors.Is(err, engine.ErrAbandoned) {
		f.cache.counters.FetchFailures.Add(1)
		f.cache.warn("the backend did not finish a body", f.key, err)
	}

	f.writer.Abort()
}

// noteSize remembers a body that did not fit.
func (f *fill) noteSize(err error) {
	if errors.Is(err, engine.ErrTooLarge) {
		f.cache.uncacheable.put(f.markKey, oversized, time.Now())
	}
}

func (f *fill) packBody() error {
	buffer := message.NewBuffer()
	defer buffer.Release()

	return pack(f.writer, func(packer *gzip.Writer) error {
		for {
			n, readError := f.Read(buffer[:])

			_, err := packer.Write(buffer[:n])

			switch {
			case err != nil || readError == io.EOF:
				return err
			case readError != nil:
				return readError
			case !f.response.HasBegun():
				// The readers get what there is before the wait for more.
				if err := packer.Flush(); err != nil {
					return err
				}
			}
		}
	})
}
