package inspect

import (
	"fmt"
	"io"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/format"
)

const pagesPerRead = 16

func (b *openBook) readHead(stored *ledger.Object) (head format.Head, err error) {
	data, err := b.read(stored.First.Extent)
	if err == nil {
		err = head.Decode(data, b.Super.UID)
	}

	if err == nil && (head.Sequence != stored.First.Sequence || !head.Description.Fits(stored.Chunks)) {
		err = format.ErrChecksum
	}

	if err == nil {
		err = head.VerifyBody(b.Super.UID)
	}

	return head, err
}

// WriteBody verifies the whole body before it writes any of it, so a damaged body produces no
// output. If slices are missing, the error names their byte ranges. WriteBody may be called
// only from the visit function of [Inspector.Objects].
func (o *Object) WriteBody(to io.Writer) error {
	if o.slicing.Valid() {
		return o.finder.writeBody(to, o.URL, o.slicing)
	}

	if err := o.body.write(io.Discard); err != nil {
		return fmt.Errorf("%s: %w", o.URL, err)
	}

	return o.body.write(to)
}

// storedBody is the body of a whole object or of one slice.
type storedBody struct {
	book   *openBook
	stored *ledger.Object
}

// write verifies the body while it writes it.
func (s storedBody) write(to io.Writer) error {
	head, err := s.book.readHead(s.stored)
	if err != nil {
		return err
	}

	if _, err := to.Write(head.Body); err != nil {
		return err
	}

	return s.copyPages(to, &head.Description)
}

func (s storedBody) copyPages(to io.Writer, body *format.Description) error {
	for number, span := range body.Spans(s.stored.Chunks, pagesPerRead) {
		data, err := s.book.read(span)
		if err != nil {
			return err
		}

		for ; len(data) > 0; number++ {
			var page []byte
			if page, data, err = body.CutPage(s.book.Super.UID, number, data, true); err != nil {
				return err
			}

			if _, err := to.Write(page); err != nil {
				return err
			}
		}
	}

	return nil
}
