package cache

import (
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"mse/internal/notstored"
	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/coding"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
)

// fill copies a body from a backend to the engine. It outlives the fetch that started it, and that fetch's client.
type fill struct {
	cache       *Cache
	description engine.Description
	markKey     collapse.MarkKey
	stripe      counter.Stripe

	body   responseBody
	writer *engine.Writer
	turn   *turn
	flight *collapse.Flight // may be nil if the body has arrived
	fate   collapse.Fate

	forced         bool // see fetch.isForced
	pack           bool // compress the body
	verify         bool // check the body's gzip, which shows a truncation that the framing hides
	mayGoPerCoding bool // a gzip body that turns out large is kept for clients with gzip only

	// limitAlone, if not 0, is how much is read of a body that no client has asked for.
	limitAlone, bytesRead int64
}

func (f *fill) start(arrived bool) {
	if f.flight != nil {
		f.flight.Share(f.writer, &f.description, &f.fate)
	}

	// A small body needs no goroutine of its own.
	if arrived {
		f.run()
		return
	}

	// The fetch will reuse the memory of Meta, and a policy's tags may point into the request or its arena.
	f.description.Meta, f.description.Tags = slices.Clone(f.description.Meta), slices.Clone(f.description.Tags)
	for i, tag := range f.description.Tags {
		f.description.Tags[i] = strings.Clone(tag)
	}

	f.cache.background.Go(f.run)
}

// Read reads from the backend.
func (f *fill) Read(into []byte) (int, error) {
	if f.limitAlone > 0 && f.bytesRead > f.limitAlone && !f.flight.IsFollowed() {
		return 0, engine.ErrAbandoned
	}

	f.turn.outside.Store(true)
	defer f.turn.outside.Store(false)

	n, err := f.body.Read(into)
	f.bytesRead += int64(n)

	return n, err
}

func (f *fill) run() {
	defer f.turn.outside.Store(true)
	defer f.writer.Abort()

	plainSize, err := f.copyBody()
	f.body.Close()

	if err == nil {
		// Even if the object is not stored, its readers get the whole body.
		err = f.commit(plainSize)
	} else if !errors.Is(err, engine.ErrAbandoned) && !errors.Is(err, backend.ErrUnwanted) {
		f.cache.monitor.FetchFailures.Add(1)
		f.cache.monitor.warn("the backend did not finish a body", f.description.Key, err)
	}

	ending := endingOf(f.writer, err)
	f.cache.monitor.noteFetch(message.Bytes(f.description.Key), ending.NotStored, f.description.Status, f.stripe)

	if ending.NotStored == notstored.TooLarge {
		f.cache.hitForMiss.Put(f.markKey, collapse.Oversized, ending.NotStored, time.Now())
	}

	if f.forced && foundNoPlace(ending) {
		f.cache.dropReplaced(f.description.Key)
	}

	if f.flight != nil {
		f.flight.Finish()
	}

	// A reader that meets the abort then knows the reason.
	f.fate.Seal(ending)
}

// copyBody returns the size of a verified body without its gzip, and otherwise message.UnknownLength.
func (f *fill) copyBody() (plainSize int64, err error) {
	switch {
	case f.pack:
		err = coding.Pack(f.writer, f.feed)
	case f.verify:
		return coding.CopyVerified(f.writer, f)
	default:
		_, err = f.writer.ReadFrom(f)
	}

	return message.UnknownLength, err
}

// commit records the plain size of a gzip body, so that clients without gzip get a length and ranges.
func (f *fill) commit(plainSize int64) error {
	if plainSize == message.UnknownLength {
		return f.writer.Commit()
	}

	description := f.description

	traits, header, _ := meta.Decode(description.Meta, nil)
	traits.PlainSize = plainSize
	description.Meta = meta.Append(nil, traits, header)

	if f.mayGoPerCoding && plainSize > maxPlainSize {
		description.Vary += perCodingSuffix
		description.Variant += "gzip"
	}

	return f.writer.CommitAs(description)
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
		case !f.body.HasBegun():
			// The readers get what there is before the fill waits for more.
			if err := packer.Flush(); err != nil {
				return err
			}
		}
	}
}
