package meta

import (
	"slices"
	"testing"
	"time"

	"mse/pkg/proxy/internal/message"
)

var staticFile = message.Header{
	{Name: "Server", Value: "nginx/1.22.1"},
	{Name: "Date", Value: "Sun, 06 Nov 1994 08:49:37 GMT"},
	{Name: "Content-Type", Value: "application/octet-stream"},
	{Name: "Last-Modified", Value: "Sun, 06 Nov 1994 08:49:37 GMT"},
	{Name: "ETag", Value: `"2ebc98a1-1400"`},
}

func TestAStaticFileTakesLittleRoom(t *testing.T) {
	if size := len(Append(nil, Traits{}, staticFile)); size > 128 {
		t.Errorf("%d bytes", size)
	}
}

// Stores outlive binaries, so these bytes must always mean this.
func TestVersionOneStaysReadable(t *testing.T) {
	traits, header, ok := Decode([]byte("\x01\x31\xe8\x07\x3c\x0b\x04\x03\"a\"\xff\x01X\x01y\x1a\x01z"), nil)

	wantTraits := Traits{NeverStale | Gzipped | Packed, time.Second, time.Minute, 10, Slices{}}
	wantHeader := message.Header{{Name: "ETag", Value: `"a"`}, {Name: "X", Value: "y"}, {Name: "Referrer-Policy", Value: "z"}}

	if !ok || traits != wantTraits || !slices.Equal(header, wantHeader) {
		t.Errorf("got %v, %v, %v", traits, header, ok)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(Append(nil, Traits{PlainSize: -1}, staticFile))
	f.Add([]byte("\x01\x00\x00\x00\x00\xff\xff\xff\xff\xff\x0f"))

	f.Fuzz(func(t *testing.T, encoded []byte) {
		traits, header, ok := Decode(encoded, nil)
		if !ok {
			return
		}

		if _, again, ok := Decode(Append(nil, traits, header), nil); !ok || !slices.Equal(again, header) {
			t.Errorf("%v came back as %v", header, again)
		}
	})
}
