package trace

import (
	"errors"
	"fmt"
	"io"
)

// Source is one file of a trace.
type Source struct {
	Name string // for messages
	Open func() (io.ReadCloser, error)

	// Reopens says that Open starts from the beginning each time, which it does not for a pipe.
	Reopens bool
}

// decoder reads the records of one format.
type decoder interface {
	// next fills in the entry or says why the record has none. It returns
	// io.EOF after the last record.
	next(into *entry) (verdict, error)

	// position is the number of the line or record read last.
	position() int64
}

// file reads the entries of one source.
type file struct {
	Source
	options *Options

	// While the file is open:
	decoder decoder
	reading *reading
	release func()
	head    entry // the entry that was read last

	at      float64 // the place of head in the order of the whole trace
	format  Format  // as of the last close
	entries int64
	skipped skipTally
	ended   bool
}

// open detects the format, and starts from the first line.
func (f *file) open() error {
	source, err := f.Open()
	if err != nil {
		return err
	}

	content, release, err := decompress(source)
	if err != nil {
		source.Close()
		return fmt.Errorf("%s: %w", f.Name, err)
	}

	f.release = func() {
		release()
		source.Close()
	}

	if f.decoder, f.reading, err = detect(content, f.options); err != nil {
		f.close()
		return fmt.Errorf("%s: %w", f.Name, err)
	}

	return nil
}

func (f *file) close() {
	if f.release != nil {
		f.format = f.describe()
		f.release()
		f.decoder, f.reading, f.release = nil, nil, nil
	}
}

func (f *file) describe() Format {
	if f.reading == nil {
		return f.format
	}

	return f.reading.describe()
}

// advance reads the next entry into head. At the end it closes the file and sets ended.
func (f *file) advance() error {
	for {
		verdict, err := f.decoder.next(&f.head)

		switch {
		case err != nil:
			return f.end(err)
		case verdict == accepted && f.head.partial && f.options.WholeObjects:
			verdict = unranged
		case verdict == accepted:
			f.entries++
			return nil
		}

		f.skipped.add(verdict, f.decoder.position(), f.head.Size)
	}
}

func (f *file) end(err error) error {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%s: the compressed data is cut short after line %d", f.Name, f.decoder.position())
	case err != io.EOF:
		return fmt.Errorf("%s: after line %d: %w", f.Name, f.decoder.position(), err)
	}

	f.close()
	f.ended = true

	faults, unreadable := f.skipped.list(malformed)
	if _, skipped := f.skipped.list(notGet); unreadable*2 > f.entries+skipped {
		return fmt.Errorf("%s: read as %s, %d of its %d lines are unreadable: %s. %s",
			f.Name, f.format.Name, unreadable, f.entries+skipped, joinSkips(faults), formatAdvice)
	}

	return nil
}

const formatAdvice = "--log-format or --field says how to read them, if they are requests"
