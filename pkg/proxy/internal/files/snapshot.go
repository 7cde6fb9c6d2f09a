package files

// Snapshot gives one request a consistent view: a file does not change between two uses in that request.
type Snapshot struct {
	seen []seenVersion
}

type seenVersion struct {
	reader  *Reader
	version *Version
}

// Version returns the version that the reader had when this request first asked for it.
func (s *Snapshot) Version(reader *Reader) *Version {
	for _, seen := range s.seen {
		if seen.reader == reader {
			return seen.version
		}
	}

	version := reader.Current()
	s.seen = append(s.seen, seenVersion{reader, version})

	return version
}

// Reset prepares for another request.
func (s *Snapshot) Reset() {
	clear(s.seen)
	s.seen = s.seen[:0]
}
