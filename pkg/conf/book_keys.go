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

// deviceSize is rounded down to whole blocks.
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
			meaning:  "The file or block device. MSE 3's directory stands for the file ID.book in that folder.",
		},
		{
			name:        "size",
			aliases:     []string{"database_size"},
			value:       deviceSize(format.MinBookSize, unlimited).in(&b.Size),
			defaultText: "the whole of a block device; required for a file",
			meaning:     "The book's size, which bounds the number of objects. MSE 3's database_size goes with directory only.",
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
			meaning: "Room for bans, lowered to fit a small book. When it is full a ban is applied to the book at once, never lost.",
		},
		{
			name:    "slotjournal_percentage",
			value:   number(0, 1).in(&b.SlotJournalPercentage).or(0.1),
			meaning: "Size of the slot journal, in percent of the book, above a workable floor.",
		},
		{
			name:    "slotjournal_line_len",
			value:   integer(1, maxQueueLength).in(&b.SlotJournalLineLen).or(32768),
			meaning: "Slots that may line up for a commit before new submissions wait. A small memory_target allows fewer.",
		},
		{
			name:    "slot_reserved_hugepages",
			value:   boolean.in(&b.SlotReservedHugepages),
			meaning: "Try reserved huge pages for the slot table's memory, and fall back.",
		},
		{
			name:    "quickslot_reserved_hugepages",
			value:   boolean.in(&b.QuickslotReservedHugepages),
			meaning: "Try reserved huge pages for the quickslot table's memory, and fall back.",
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
			meaning: "Bits of a tag's hash that choose a root of the tag index. With ykey_slot_bits, at most 20.",
		},
		{
			name:    "ykey_slot_bits",
			value:   integer(0, maxYkeyBits).in(&b.YkeySlotBits).or(7),
			meaning: "Bits of the slot number that choose a root of the tag index, so that one huge tag spreads out.",
		},
		{
			name:    "aio_engine",
			value:   aioEngine.in(&b.AIOEngine).or(AIOAuto),
			meaning: "How the book is read and written.",
		},
		{
			name:    "slot_table_aio_requests",
			value:   integer(1, maxAIORequests).in(&b.SlotTableAIORequests).or(128),
			meaning: "Writes in flight to the slot table.",
		},
		{
			name:    "quickslot_table_aio_requests",
			value:   integer(1, maxAIORequests).in(&b.QuickslotTableAIORequests).or(128),
			meaning: "Writes in flight to the quickslot table.",
		},
		{
			name:    "slot_reserve",
			value:   number(0, 50).in(&b.SlotReserve).or(0.5),
			meaning: "Percent of the slots that is kept free by evicting.",
		},
		{
			name:    "slot_liberator_batch_size",
			value:   integer(1, maxQueueLength).in(&b.SlotLiberatorBatchSize).or(64),
			meaning: "Objects evicted at a time to keep slot_reserve.",
		},
		{
			name:    "debug_alloc",
			value:   boolean.in(&b.DebugAlloc),
			meaning: "Costly allocation checks: overlaps and poisoned frees.",
		},
		{
			name:    "stores",
			value:   tables(&b.Stores),
			meaning: "A store: one file or block device of payload, which belongs to the book above it.",
		},
	}
}

func (*Book) obsoleteKeys() []string {
	return []string{
		"database_readers", "database_sync", "database_insert_timeout", "database_waterlevel",
		"database_waterlevel_hysterisis", "database_waterlevel_hysteresis", "database_waterlevel_snipecount",
	}
}

// adapt turns the folder of an MSE 3 book into a file within it. A book that
// mixes the two generations is valid in neither, so its size is not guessed.
func (b *Book) adapt(d *decoder, table *syntax.Node) {
	directory, id := table.Child("directory"), table.Child("id")
	if directory != nil && directory.Text != "" && id != nil {
		directory.Text = filepath.Join(directory.Text, id.Text+".book")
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
