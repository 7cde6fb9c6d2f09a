package doorkeeper

import (
	"sync/atomic"
	"testing"
)

const (
	objects    = 10_000
	objectSize = 1000
)

func newFilter(maxBytes int64) *Filter {
	return New(make([]atomic.Uint64, TableLength(8*objects, maxBytes)), objects*objectSize)
}

// request asks for count keys from first on, and returns how many the filter remembered.
func request(f *Filter, first, count uint64) (repeated int) {
	for key := first; key < first+count; key++ {
		if f.Repeats(key) {
			repeated++
		} else {
			f.Advance(key, objectSize)
		}
	}

	return repeated
}

func TestSecondRequestIsKnownAndThirdStartsAnew(t *testing.T) {
	f := newFilter(1 << 20)

	first, second, third := request(f, 0, objects), request(f, 0, objects), request(f, 0, objects)
	if first > objects/1000 || second < objects*99/100 || third > objects/100 {
		t.Errorf("of %d keys, %d, %d and %d were remembered", objects, first, second, third)
	}
}

func TestKeysAreForgottenAfterTheWindow(t *testing.T) {
	const probed = 200

	for _, test := range []struct{ between, least, most int }{
		{between: window * objects * 8 / 10, least: probed * 95 / 100, most: probed},
		{between: window * objects * 12 / 10, most: 1},
	} {
		f := newFilter(1 << 20)
		request(f, 0, probed)
		request(f, probed, uint64(test.between))

		if got := request(f, 0, probed); got < test.least || got > test.most {
			t.Errorf("after %d other keys, %d of %d are remembered", test.between, got, probed)
		}
	}
}

func TestHugeObjectLeavesOtherKeysRemembered(t *testing.T) {
	f := newFilter(1 << 20)

	request(f, 0, 100)
	f.Advance(100, 1<<50)

	if got := request(f, 0, 100); got != 100 {
		t.Errorf("%d of 100 keys are remembered", got)
	}
}

func TestFullFilterKeepsTheNewestKeys(t *testing.T) {
	const room = 1000

	f := newFilter(room * bytesPerKey)
	if bytes := len(f.buckets) * 8; bytes > room*bytesPerKey+8 {
		t.Fatalf("the table takes %d bytes", bytes)
	}

	if mistaken := request(f, 0, objects); mistaken > objects/500 {
		t.Errorf("%d new keys were taken for known ones", mistaken)
	}

	if got := request(f, objects-100, 100); got < 95 {
		t.Errorf("%d of the newest 100 keys are remembered", got)
	}
}
