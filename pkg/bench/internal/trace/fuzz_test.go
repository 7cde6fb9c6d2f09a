package trace

import (
	"encoding/binary"
	"math"
	"slices"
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

// FuzzLineParsers gives a line to every way of reading text, also to those that detection would
// not choose for it.
func FuzzLineParsers(f *testing.F) {
	for _, c := range shapeCases(f) {
		lines := strings.Split(c.log, "\n")
		f.Add([]byte(lines[0]), []byte(lines[2]))
	}

	f.Add([]byte("url,status,size,range"), []byte("/a,206,10,bytes 5-14/99"))

	f.Fuzz(func(t *testing.T, header, line []byte) {
		lines := firstLinesOf(slices.Concat(header, []byte{'\n'}, line), '\n')

		for candidate := range candidates(lines, new(Options)) {
			candidate.try()
			_ = candidate.check()

			var read entry

			if line := trimLine(line); len(line) > 0 && candidate.parser()(line, &read) == accepted {
				checkRequest(t, &read.Request)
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
		reader, err := NewReader(sources(string(content)), Options{})
		if err != nil {
			return
		}
		defer reader.Close()

		var requests, total int64

		for range mostRequests {
			request, err := reader.Next()
			if err != nil {
				break
			}

			checkRequest(t, request)
			total += request.Size

			if !request.Continued {
				requests++
			}
		}

		if summary := reader.Summary(); summary.Requests != requests || summary.ObjectBytes != total {
			t.Errorf("read %d requests for %d bytes, but the summary is %+v", requests, total, summary)
		}
	})
}
