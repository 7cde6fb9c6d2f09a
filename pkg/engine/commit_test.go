package engine

import (
	"bytes"
	"errors"
	"testing"
)

func TestCommitAsStoresTheLaterDescription(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		later := describe("key")
		later.Meta = []byte("later")

		for _, size := range []int{10, 600 * kib} {
			writer, err := r.Create(r.Ticket(), describe("key"), Placement{}, -1)
			r.must(errors.Join(err, second(writer.Write(bodyOf("key", size))), writer.CommitAs(later)))
			r.restart()
			r.expect(true, "key")

			object := r.lookup("key")
			if string(object.Meta()) != "later" || object.Size() != int64(size) {
				t.Errorf("%q with %d bytes", object.Meta(), object.Size())
			}

			object.Close()
		}
	})
}

func TestARefusedCommitAsStillServesItsReaders(t *testing.T) {
	huge := describe("key")
	huge.Meta = make([]byte, MaxHeadSize+1)

	for _, test := range []struct {
		later Description
		purge string
		want  error
	}{
		{describe("other"), "", ErrNotStored},
		{huge, "", ErrTooLarge},
		{describe("key"), "first", ErrNotStored},
		{describe("key", "second"), "second", ErrNotStored},
	} {
		withRig(t, oneStore(10*mib), func(r *rig) {
			writer, err := r.Create(r.Ticket(), describe("key", "first"), Placement{}, -1)
			r.must(err)

			reader, err := writer.Open()
			r.must(errors.Join(err, second(writer.Write(bodyOf("key", 100*kib)))))
			defer reader.Close()

			r.purgeTag(test.purge, 0)

			if err := writer.CommitAs(test.later); !errors.Is(err, test.want) {
				t.Errorf("got %v, want %v", err, test.want)
			}

			if body, err := readBody(reader); err != nil || !bytes.Equal(body, bodyOf("key", 100*kib)) {
				t.Errorf("the reader got %d bytes (%v)", len(body), err)
			}

			r.expectCounter("MAIN.n_object", 0)
		})
	}
}
