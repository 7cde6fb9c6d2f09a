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
// output. It may be called only from the visit function of [Inspector.Objects].
func (o *Object) WriteBody(to io.Writer) error {
	head, err := o.book.readHead(o.stored)
	if err == nil {
		err = o.copyPages(io.Discard, &head.Description)
	}

	if err != nil {
		return fmt.Errorf("%s: %w", o.URL, err)
	}

	if _, err := to.Write(head.Body); err != nil {
		return err
	}

	return o.copyPages(to, &head.Description)
}

func (o *Object) copyPages(to io.Writer, body *format.Description) error {
	for number, span := range body.Spans(o.stored.Chunks, pagesPerRead) {
		data, err := o.book.read(span)
		if err != nil {
			return err
		}

		for ; len(data) > 0; number++ {
			var page []byte
			if page, data, err = body.CutPage(o.book.Super.UID, number, data, true); err != nil {
				return err
			}

			if _, err := to.Write(page); err != nil {
				return err
			}
		}
	}

	return nil
}
