package check

import "mse/pkg/format"

// Code names a kind of finding. Besides the constants below, a device that cannot be used at
// all has one of the codes "missing", "blank", "truncated", "swapped", "foreign", "stale",
// "unlisted", "newer", "damaged" or "unreadable".
type Code string

// The findings within a device.
const (
	BadSuperblock  Code = "superblock"
	BadStoreHeader Code = "store-header"
	BadJournalCopy Code = "journal-copy"
	JournalLost    Code = "journal-lost"
	BadBansCopy    Code = "bans-copy"
	BansLost       Code = "bans-lost"
	BadQuickslot   Code = "quickslot"
	BadSlot        Code = "slot"
	BrokenChain    Code = "chain"
	BadExtent      Code = "extent"
	Mismatch       Code = "mismatch"
	Overlap        Code = "overlap"
	BadChecksum    Code = "checksum"
	BadSector      Code = "read-error"
)

// Finding is one fault.
type Finding struct {
	Code       Code   `json:"code"`
	Device     string `json:"device"` // "book" or "book.store"
	Message    string `json:"message"`
	URL        string `json:"url,omitempty"`
	Offset     *int64 `json:"offset,omitempty"` // in the device
	Repairable bool   `json:"repairable"`
	Repaired   bool   `json:"repaired"`

	// sliceOf is set if the fault is in a slice. The URL then comes from the parent with this generation.
	sliceOf format.Generation
}

// Report is the outcome of a check.
type Report struct {
	Objects  int64     `json:"objects"`
	Slices   int64     `json:"slices,omitempty"` // parts of large objects, which Objects does not count
	Bytes    int64     `json:"bytes"`            // of the bodies and the slices
	Findings []Finding `json:"findings"`

	// Books has the totals of each book that could be opened.
	Books []BookReport `json:"books,omitempty"`

	// Unclean names the books whose last writer did not close them, as after a crash. That is not damage:
	// a start, a replay or a repair applies their journals.
	Unclean []string `json:"unclean,omitempty"`

	// InUse names the books that a server had open during the check.
	InUse []string `json:"in_use,omitempty"`

	// Skipped describes what was not checked. The devices are known to be clean only if there
	// are no findings, nothing was skipped and Run returned no error.
	Skipped []string `json:"skipped,omitempty"`

	// Incomplete means that a selected device could not be checked.
	Incomplete bool `json:"incomplete,omitempty"`
}

// BookReport is the part of a Report that concerns one book and its selected stores.
type BookReport struct {
	ID       string   `json:"id"`
	Path     string   `json:"path"`
	Stores   []string `json:"stores"` // the IDs of the stores that were opened
	Objects  int64    `json:"objects"`
	Slices   int64    `json:"slices"`
	Bytes    int64    `json:"bytes"`
	Findings int      `json:"findings"`
}

func (f Finding) sameAs(other Finding) bool {
	sameOffset := f.Offset == other.Offset || f.Offset != nil && other.Offset != nil && *f.Offset == *other.Offset

	return f.Code == other.Code && f.Device == other.Device && f.URL == other.URL && sameOffset
}
