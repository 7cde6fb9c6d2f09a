package trace

import (
	"errors"
	"io"
	"regexp"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	gzipSignature = "\x1f\x8b"
	zstdSignature = "\x28\xb5\x2f\xfd"

	// pzstd starts with a frame that decoders skip.
	zstdSkipSignature = "\x50\x2a\x4d\x18"
)

// bzip2Signature is a pattern because the compression level is in the middle of it.
var bzip2Signature = regexp.MustCompile(`^BZh[1-9]1AY&SY`)

// decompress returns the content of a source, which may or may not be compressed.
func decompress(source io.Reader) (content io.Reader, release func(), err error) {
	reader, sample, err := buffered(source)
	if err != nil {
		return nil, nil, err
	}

	switch {
	case isOracleGeneral(sample):
		// Its first bytes are a time, which may look like any signature.
	case hasPrefix(sample, gzipSignature):
		content, err = gzip.NewReader(reader)
		return content, func() {}, err
	case hasPrefix(sample, zstdSignature), hasPrefix(sample, zstdSkipSignature):
		decoder, err := zstd.NewReader(reader, zstd.WithDecoderConcurrency(1))
		if err != nil {
			return nil, nil, err
		}

		return decoder, decoder.Close, nil
	case hasPrefix(sample, "\xfd7zXZ"):
		return nil, nil, errors.New("xz is not read: pipe it through xzcat")
	case bzip2Signature.Match(sample):
		return nil, nil, errors.New("bzip2 is not read: pipe it through bzcat")
	case hasPrefix(sample, "PK\x03\x04"):
		return nil, nil, errors.New("zip archives and workbooks are not read: unpack it, or save it as CSV")
	}

	return reader, func() {}, nil
}
