package trace

import (
	"bytes"
	"encoding/binary"
	"math"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/unicode"
)

// checkRequest tests what the simulations assume of every request.
func checkRequest(t *testing.T, request *Request) {
	if len(request.Key) == 0 || request.Size < 0 || request.Size > maxSize || math.IsInf(request.Time, 0) {
		t.Fatalf("accepted key %q, size %d and time %v", request.Key, request.Size, request.Time)
	}
}

// FuzzLineParsers gives a line to the parser of every text format, also to those that detection would
// not choose for it.
func FuzzLineParsers(f *testing.F) {
	for _, content := range formats {
		header, _, _ := strings.Cut(content, "\n")

		for line := range strings.Lines(content) {
			f.Add([]byte(header), []byte(line))
		}
	}

	f.Fuzz(func(t *testing.T, header, line []byte) {
		parsers := []lineParser{new(accessLog).parse, new(jsonLines).parse, parseWebcachesim}
		if table := newTable(trimLine(header)); table != nil {
			parsers = append(parsers, table.parse)
		}

		for _, parse := range parsers {
			var request Request

			if parse(trimLine(line), &request) == accepted {
				checkRequest(t, &request)
			}
		}
	})
}

// FuzzBinaryInput starts from the inputs that FuzzReader's text would hardly ever mutate into: compressed
// files, UTF-16 and oracleGeneral. The summary must agree with the requests that were returned.
func FuzzBinaryInput(f *testing.F) {
	// A few compressed bytes can expand to millions of requests.
	const mostRequests = 10_000

	encoder, _ := zstd.NewWriter(nil)
	oracleGeneral, _ := binary.Append(nil, binary.LittleEndian, []struct {
		Time uint32
		ID   uint64
		Size uint32
		Next int64
	}{{100, 7, 1500, 2}, {160, 7, 1500, -1}})

	for _, content := range []string{formats["csv"], string(oracleGeneral), inUTF16(unicode.LittleEndian, unicode.UseBOM)(formats["common"])} {
		f.Add([]byte(content))
		f.Add([]byte(gzipped(content)))
		f.Add(encoder.EncodeAll([]byte(content), nil))
	}

	f.Fuzz(func(t *testing.T, content []byte) {
		reader, err := NewReader("sample", bytes.NewReader(content))
		if err != nil {
			return
		}
		defer reader.Close()

		var requests, total int64

		for ; requests < mostRequests; requests++ {
			request, err := reader.Next()
			if err != nil {
				break
			}

			checkRequest(t, request)
			total += request.Size
		}

		if summary := reader.Summary(); summary.Requests != requests || summary.Bytes != total {
			t.Errorf("read %d requests for %d bytes, but the summary is %+v", requests, total, summary)
		}
	})
}
