package conf

import (
	"path/filepath"
	"slices"

	"mse/pkg/conf/internal/syntax"
	"mse/pkg/format"
)

const (
	maxYkeyBits    = 20
	maxAIORequests = 65536
	maxQueueLength = 1 << 24
)

var aioEngine = oneOf(AIOAuto, AIOUring, AIOClassic)

// deviceSize is a size that is rounded down to whole blocks.
func deviceSize(least, most int64) codec[int64] {
	exact := size(least, most)

	rounded := exact
	rounded.parse = func(d *decoder, node *syntax.Node) (int64, bool) {
		bytes, ok := exact.parse(d, node)

		return bytes - bytes%format.BlockSize, ok
	}

	return rounded
}

// DefaultBook returns a book with default settings and no stores.
func DefaultBook(id, filename string, size int64) Book {
	book := withDefaults(new(Book))
	book.ID, book.Filename, book.Size = id, filename, size

	return *book
}

// Geometry lays the book out on a device of that size, with the journals that its settings ask for.
func (b *Book) Geometry(size int64) (format.Geometry, error) {
	return format.NewGeometry(size, int64(float64(size)*b.SlotJournalPercentage/100), b.BanJournalSize)
}

func (b *Book) keys() []key {
	return []key{
		{
			name:     "id",
			required: true,
			value:    identifier.in(&b.ID),
			meaning:  "The book's name in commands, counters and rules.",
		},
		{
			name:     "filename",
			aliases:  []string{"directory"},
			required: true,
			value:    filePath.in(&b.Filename),
			meaning:  "The file or block device. With MSE 3's key directory, the book is the file ID.book in that folder.",
		},
		{
			name:        "size",
			aliases:     []string{"database_size"},
			value:       deviceSize(format.MinBookSize, unlimited).in(&b.Size),
			defaultText: "the whole of a block device; required for a file",
			meaning:     "The book's size, which limits the number of objects. MSE 3's key database_size is valid only together with directory.",
		},
		{
			name:    "required",
			value:   boolean.in(&b.Required),
			meaning: "Refuse to start without this book.",
		},
		{
			name:    "tags",
			value:   listOf(word).in(&b.Tags),
			meaning: "Tags that its stores inherit.",
		},
		{
			name:    "banjournal_size",
			aliases: []string{"banlist_size"},
			value:   size(0, unlimited).in(&b.BanJournalSize).or(10 * MiB),
			meaning: "Size of the ban journal, reduced to fit a small book. A ban that does not fit is applied to the book at once, so it is never lost.",
		},
		{
			name:    "slotjournal_percentage",
			value:   number(0, 1).in(&b.SlotJournalPercentage).or(0.1),
			meaning: "Size of the slot journal, as a percentage of the book. A very small result is raised to a working minimum.",
		},
		{
			name:    "slotjournal_line_len",
			value:   integer(1, maxQueueLength).in(&b.SlotJournalLineLen).or(32768),
			meaning: "How many slots may be pending for the next commit before new writes wait. A small memory_target lowers it.",
		},
		{
			name:    "slot_reserved_hugepages",
			value:   boolean.in(&b.SlotReservedHugepages),
			meaning: "Use reserved huge pages for the slot table's memory, if any are available.",
		},
		{
			name:    "quickslot_reserved_hugepages",
			value:   boolean.in(&b.QuickslotReservedHugepages),
			meaning: "Use reserved huge pages for the quickslot table's memory, if any are available.",
		},
		{
			name:    "slot_hugepages",
			value:   boolean.in(&b.SlotHugepages),
			meaning: "Ask for transparent huge pages for the slot table's memory.",
		},
		{
			name:    "quickslot_hugepages",
			value:   boolean.in(&b.QuickslotHugepages),
			meaning: "Ask for transparent huge pages for the quickslot table's memory.",
		},
		{
			name:    "ykey_key_bits",
			value:   integer(0, maxYkeyBits).in(&b.YkeyKeyBits).or(8),
			meaning: "How many bits of a tag's hash choose a root of the tag index. The sum with ykey_slot_bits is at most 20.",
		},
		{
			name:    "ykey_slot_bits",
			value:   integer(0, maxYkeyBits).in(&b.YkeySlotBits).or(7),
			meaning: "How many bits of the slot number choose a root of the tag index, so that a very common tag spreads over several roots.",
		},
		{
			name:    "aio_engine",
			value:   aioEngine.in(&b.AIOEngine).or(AIOAuto),
			meaning: "The I/O engine that reads and writes the book.",
		},
		{
			name:    "slot_table_aio_requests",
			value:   integer(1, maxAIORequests).in(&b.SlotTableAIORequests).or(128),
			meaning: "The most concurrent writes to the slot table.",
		},
		{
			name:    "quickslot_table_aio_requests",
			value:   integer(1, maxAIORequests).in(&b.QuickslotTableAIORequests).or(128),
			meaning: "The most concurrent writes to the quickslot table.",
		},
		{
			name:    "slot_reserve",
			value:   number(0, 50).in(&b.SlotReserve).or(0.5),
			meaning: "The percentage of slots that eviction keeps free.",
		},
		{
			name:    "slot_liberator_batch_size",
			value:   integer(1, maxQueueLength).in(&b.SlotLiberatorBatchSize).or(64),
			meaning: "How many objects are evicted at a time to keep slot_reserve free.",
		},
		{
			name:    "debug_alloc",
			value:   boolean.in(&b.DebugAlloc),
			meaning: "Turn on slow allocation checks for debugging: overlap tests, and poisoning of what is freed.",
		},
		{
			name:    "stores",
			value:   tables(&b.Stores),
			meaning: "A store: one file or block device that holds payload. It belongs to the preceding book.",
		},
	}
}

func (*Book) obsoleteKeys() []string {
	return []string{
		"database_readers", "database_sync", "database_insert_timeout", "database_waterlevel",
		"database_waterlevel_hysterisis", "database_waterlevel_hysteresis", "database_waterlevel_snipecount",
	}
}

// adapt turns the directory of an MSE 3 book into a file within it. A book that mixes MSE 3's
// database_size with MSE 4's filename is valid in neither version, so adapt reports it rather than
// guess the size.
func (b *Book) adapt(d *decoder, table *syntax.Node) {
	directory, id := table.Child("directory"), table.Child("id")
	if directory != nil && directory.Text != "" && id != nil {
		directory.Text = filepath.Join(directory.Text, id.Text+".book")
		d.isMSE3 = d.isMSE3 || d.libconfig
	}

	oldSize := table.Child("database_size")
	if oldSize != nil && directory == nil && table.Child("size") == nil {
		d.refuse(&b.Size, "the book has no size: database_size goes with MSE 3's directory; beside filename, write size = %s", brief(oldSize))
		table.Children = slices.DeleteFunc(table.Children, func(node *syntax.Node) bool { return node == oldSize })
	}
}

func (b *Book) check(c *checker) {
	refuseDuplicateIDs(c, b.Stores, func(s *Store) *string { return &s.ID })

	if sum := b.YkeyKeyBits + b.YkeySlotBits; sum > maxYkeyBits {
		culprit := &b.YkeyKeyBits
		if c.isSet(&b.YkeySlotBits) {
			culprit = &b.YkeySlotBits
		}

		c.refuse(culprit, "ykey_key_bits and ykey_slot_bits must add up to at most %d, not %d", maxYkeyBits, sum)
	}

	if len(b.Stores) == 0 {
		c.warn(b, "the book has no stores, so it will hold no objects")
	}
}
