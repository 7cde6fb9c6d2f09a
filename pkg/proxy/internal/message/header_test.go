package message

import (
	"slices"
	"strings"
	"testing"
)

func TestRepeatedFieldsAreCombined(t *testing.T) {
	header := Header{{"A", "1"}, {"cookie", "a=1"}, {"a", ""}, {"B", "x"}, {"a", "2"}, {"Cookie", "b=2"}, {"A", "3"}}

	for name, want := range map[string]string{"a": "1, 2, 3", "Cookie": "a=1; b=2", "b": "x", "c": ""} {
		if got := header.Combined(name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
}

func TestFieldsThatConnectionNamesAreHopByHop(t *testing.T) {
	header := Header{{"Connection", "close, x-A"}, {"X-a", "1"}, {"X-B", "2"}, {"connection", "X-C"}, {"x-c", "3"}, {"TE", "trailers"}}

	header.DeleteHopByHop()

	if !slices.Equal(header, Header{{"X-B", "2"}}) {
		t.Errorf("%v is left", header)
	}
}

func BenchmarkAHeadOfManyShortFields(b *testing.B) {
	header := slices.Repeat(Header{{"A", "1"}}, 5000)
	header.Add("Connection", strings.Repeat("b,", 15000))

	for b.Loop() {
		clone := header.Clone()
		clone.DeleteHopByHop()
		clone.Combined("A")
	}
}
