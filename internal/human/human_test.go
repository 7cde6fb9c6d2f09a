package human

import "testing"

func TestHumanSizes(t *testing.T) {
	for bytes, want := range map[int64]string{
		0: "0", 1023: "1023", 1536: "1.50k", 10239: "10.0k", 1<<20 - 1: "1.00m", 200 << 30: "200g", 1<<63 - 1: "8.00e",
	} {
		if got := Size(bytes); got != want {
			t.Errorf("%d: got %s, want %s", bytes, got, want)
		}
	}
}
