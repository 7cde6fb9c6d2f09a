package conf

import (
	"cmp"

	"mse/internal/human"
	"mse/internal/volume"
	"mse/pkg/format"
)

const (
	// A book is far too small if its slots run out before objects of this average size fill its stores.
	implausibleObjectSize = 256 * KiB

	// advisedObjectSize is the average object size for which a larger book is suggested.
	advisedObjectSize = 32 * KiB
)

// Advice returns warnings about settings that work, but are unlikely to be what was meant. Unlike Warnings,
// they are for a check of the configuration, and not for every use.
func (c *Config) Advice() []string {
	var advice []string

	for index := range c.Env.Books {
		if problem, found := c.adviseOnBookSize(&c.Env.Books[index]); found {
			advice = append(advice, problem.Error())
		}
	}

	return advice
}

func (c *Config) adviseOnBookSize(book *Book) (problem Problem, found bool) {
	size := cmp.Or(book.Size, volume.BlockDeviceSize(book.Filename))

	var stores int64
	for _, store := range book.Stores {
		stores += cmp.Or(store.Size, volume.BlockDeviceSize(store.Filename))
	}

	geometry, err := book.Geometry(size)
	if err != nil || geometry.Slots == format.MaxSlots || stores/int64(geometry.Slots) <= implausibleObjectSize {
		return Problem{}, false
	}

	at, stated := c.origins[&book.Size]
	if !stated {
		at = c.origins[&book.Filename]
	}

	return newProblem(at.Position, at.path,
		"a book of %s is far too small for %s of stores: it lists at most %d objects, so the stores fill only if objects average %s or more; "+
			"for objects of %s it needs about %s",
		human.Size(size), human.Size(stores), geometry.Slots, human.Size(stores/int64(geometry.Slots)),
		FormatSize(advisedObjectSize), human.Size(book.sizeFor(stores/advisedObjectSize))), true
}

// sizeFor returns a size at which the book has at least that many slots, or as many as a book can have.
func (b *Book) sizeFor(slots int64) int64 {
	slots = min(slots, format.MaxSlots)

	for size := max(slots*(format.SlotSize+format.QuickslotSize), format.MinBookSize); ; size += size / 32 {
		if geometry, _ := b.Geometry(size); int64(geometry.Slots) >= slots {
			return size
		}
	}
}
