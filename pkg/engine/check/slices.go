package check

import (
	"cmp"
	"fmt"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/format"
)

// identify says in a finding which object it concerns. A slice has no URL of its own, so
// nameSlices adds that later.
func (f *Finding) identify(description *format.Description) {
	if !description.IsSlice {
		f.URL = string(description.URL())

		return
	}

	var index int64

	f.sliceOf, index = description.SlicePosition()
	f.Message = fmt.Sprintf("slice %d: %s", index, f.Message)
}

// nameSlices gives each finding about a slice the URL of its parent, which may be in any book.
// A finding stays without a URL if the slice is an orphan, or its parent cannot be read.
func (r *run) nameSlices(findings []Finding) {
	urls := map[format.Generation]string{}

	for _, finding := range findings {
		if finding.sliceOf != (format.Generation{}) {
			urls[finding.sliceOf] = ""
		}
	}

	if len(urls) == 0 {
		return
	}

	opener := mount.NewOpener(r.FS, aio.ReadOnly, nil)

	// Errors are ignored: the check has reported them for the books that were selected.
	for _, config := range r.env.Books {
		if image, err := opener.Book(config); err == nil {
			_ = r.findParents(image, urls)
			_ = image.Device.Close()
		}
	}

	for index := range findings {
		findings[index].URL = cmp.Or(findings[index].URL, urls[findings[index].sliceOf])
	}
}

// findParents fills in the URL of each listed generation whose parent is in the book.
func (r *run) findParents(image *ledger.Image, urls map[format.Generation]string) error {
	slots := image.SlotReader()

	return image.Scan(func(object *ledger.Object) error {
		if !object.First.Tagged {
			return nil // every parent has this flag
		}

		description, _, err := slots.Read(object.Slots[0], object.First.Sequence)
		if _, wanted := urls[description.Slicing.Generation]; err == nil && wanted {
			urls[description.Slicing.Generation] = string(description.URL())
		}

		return r.ctx.Err()
	}, func(ledger.Fault) {})
}
