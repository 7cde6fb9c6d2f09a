package cache

import (
	"errors"
	"io"
	"time"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/coding"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/message"
)

// fill copies a body from a backend to the engine. It outlives the fetch that started it, and that fetch's client.
type fill struct {
	cache   *Cache
	key     string
	markKey collapse.MarkKey

	response  *backend.Response
	writer    *engine.Writer
	turn      *turn
	flight    *collapse.Flight // may be nil
	committed chan struct{}    // closed once the object is stored or lost

	pack   bool // compress the body
	verify bool // check the body's gzip, which shows a truncation that the framing hides
}

func (f *fill) start(description *engine.Description) {
	if f.flight != nil {
		f.flight.Share(f.writer, description, f.committed)
	}

	// A small body needs no goroutine of its own.
	if f.response.HasArrived() {
		f.run()
	} else {
		f.cache.background.Go(f.run)
	}
}

// Read reads from the backend.
func (f *fill) Read(into []byte) (int, error) {
	f.turn.outside.Store(true)
	defer f.turn.outside.Store(false)

	return f.response.Read(into)
}

func (f *fill) run() {
	defer close(f.committed)
	defer f.turn.outside.Store(true)
	defer f.writer.Abort()

	err := f.copyBody()
	f.response.Close()

	if err == nil {
		// Even if the object is not stored, its readers get the whole body.
		err = f.writer.Commit()
	} else if !errors.Is(err, engine.ErrAbandoned) {
		f.cache.monitor.FetchFailures.Add(1)
		f.cache.monitor.warn("the backend did not finish a body", f.key, err)
	}

	if errors.Is(err, engine.ErrTooLarge) {
		f.cache.hitForMiss.Put(f.markKey, collapse.Oversized, time.Now())
	}

	if f.flight != nil {
		f.flight.Finish()
	}
}

func (f *fill) copyBody() error {
	switch {
	case f.pack:
		return coding.Pack(f.writer, f.feed)
	case f.verify:
		return coding.CopyVerified(f.writer, f)
	default:
		_, err := f.writer.ReadFrom(f)
		return err
	}
}

// feed copies the body to a packer.
func (f *fill) feed(packer coding.Packer) error {
	buffer := message.NewBuffer()
	defer buffer.Release()

	for {
		n, readError := f.Read(buffer[:])

		_, err := packer.Write(buffer[:n])

		switch {
		case err != nil || readError == io.EOF:
			return err
		case readError != nil:
			return readError
		case !f.response.HasBegun():
			// The readers get what there is before the fill waits for more.
			if err := packer.Flush(); err != nil {
				return err
			}
		}
	}
}
