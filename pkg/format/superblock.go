package format

import "errors"

const (
	// MaxStores is how many stores a book can own.
	MaxStores = 64

	// FirstTerm is the term of a book that has never served, and so has no objects.
	FirstTerm = 1
)

// Superblock is the root of a book. It is one block with two copies, which are rewritten one
// after the other. A reader uses the valid copy with the higher generation.
//
// A power cut can tear a copy, so that its sectors belong to different generations. Such a
// copy is still usable if the other is damaged, because any mix of sectors must describe a
// valid book: what the new generation refers to is durable before the write begins, what the
// old one refers to is kept until both copies are written, and no change depends on two
// sectors changing together.
//
// Sector 0, after the preamble:
//
//	 16  UID (8)            24  ID (16)              40  secret (8)
//	 48  size (8)           56  ring size (8)        64  ban list size (8)
//	 72  slots (4)          76  high-water mark (4)  80  epoch (8)
//	 88  journal start (8)  96  sequence (8)        104  ban list checksum (8)
//	112  newest ban (8)    120  ban list length (4) 124  ban list side (1)
//	125  clean (1)         128  term (8)
//
// Sectors 1 to 7 each hold 12 stores of 40 bytes: ID (16), UID (8), size (8) and
// generation (8). Every sector has the superblock's generation at 496, and its
// own checksum at 504. An ID is padded with zeros.
type Superblock struct {
	UID        UID
	ID         string
	Secret     uint64 // seeds KeyHash and VariantHash
	Generation uint64
	Features   Features // stored in the preamble
	Geometry

	// HighWater is the number of quickslots that checkpoints have written. Those above it are
	// free, whatever bytes they hold. So mkfs need not write the tables, and a start reads
	// only the part that has been used.
	HighWater uint32

	// Epoch counts the times that the book was opened for writing.
	Epoch uint64

	// Term rises each time that a server takes the book into service. The statelog uses it to
	// recognise an old copy of the book. Tools do not raise it, or running a tool on an old
	// copy would make it look current.
	Term uint64

	// Clean means that the slot journal is empty. Otherwise there is always a frame of this
	// epoch at JournalStart, so that a wiped journal cannot be mistaken for an empty one.
	Clean        bool
	JournalStart uint64

	// Sequence is an upper bound on the sequences of the objects in the tables and of the bans
	// in the ban journal. The slot journal may hold higher ones.
	Sequence uint64

	Bans   BanList
	Stores [MaxStores]StoreEntry
}

// StoreEntry is a book's record of one store. An unused entry has UID 0.
type StoreEntry struct {
	ID         string
	UID        UID
	Size       int64
	Generation uint64 // see StoreHeader
}

const (
	generationAt    = sectorSumAt - 8
	storeEntrySize  = 40
	storesPerSector = 12
)

// Encode fills the block that belongs at offset.
func (s *Superblock) Encode(block []byte, offset int64) {
	clear(block[:BlockSize])
	putPreamble(block, bookMagic)

	le.PutUint32(block[featuresAt:], uint32(s.Features))
	le.PutUint64(block[16:], uint64(s.UID))
	putID(block[24:], s.ID)
	le.PutUint64(block[40:], s.Secret)
	le.PutUint64(block[48:], uint64(s.Size))
	le.PutUint64(block[56:], uint64(s.RingSize))
	le.PutUint64(block[64:], uint64(s.BanListSize))
	le.PutUint32(block[72:], s.Slots)
	le.PutUint32(block[76:], s.HighWater)
	le.PutUint64(block[80:], s.Epoch)
	le.PutUint64(block[88:], s.JournalStart)
	le.PutUint64(block[96:], s.Sequence)
	le.PutUint64(block[104:], s.Bans.Checksum)
	le.PutUint64(block[112:], s.Bans.Newest)
	le.PutUint32(block[120:], s.Bans.Length)
	block[124] = byte(s.Bans.Side)
	block[125] = flag(s.Clean, 1)
	le.PutUint64(block[128:], s.Term)

	for index, store := range s.Stores {
		field := block[storeEntryOffset(index):]
		putID(field, store.ID)
		le.PutUint64(field[16:], uint64(store.UID))
		le.PutUint64(field[24:], uint64(store.Size))
		le.PutUint64(field[32:], store.Generation)
	}

	for at := int64(0); at < BlockSize; at += SectorSize {
		le.PutUint64(block[at+generationAt:], s.Generation)
		sealSector(block[at:], offset+at)
	}
}

// DecodeSuperblock reads the block that was found at offset. With [ErrTorn] it also returns
// what the block holds, with the generation of sector 0.
func DecodeSuperblock(block []byte, offset int64) (Superblock, error) {
	err := checkSuperblockSectors(block, offset)
	if err != nil && !errors.Is(err, ErrTorn) {
		return Superblock{}, err
	}

	s := Superblock{
		UID:        UID(le.Uint64(block[16:])),
		ID:         readID(block[24:]),
		Secret:     le.Uint64(block[40:]),
		Generation: le.Uint64(block[generationAt:]),
		Features:   Features(le.Uint32(block[featuresAt:])),
		Geometry: Geometry{
			Size:        int64(le.Uint64(block[48:])),
			RingSize:    int64(le.Uint64(block[56:])),
			BanListSize: int64(le.Uint64(block[64:])),
			Slots:       le.Uint32(block[72:]),
		},
		HighWater:    le.Uint32(block[76:]),
		Epoch:        le.Uint64(block[80:]),
		Term:         le.Uint64(block[128:]),
		JournalStart: le.Uint64(block[88:]),
		Sequence:     le.Uint64(block[96:]),
		Bans: BanList{
			Checksum: le.Uint64(block[104:]),
			Newest:   le.Uint64(block[112:]),
			Length:   le.Uint32(block[120:]),
			Side:     int(block[124]),
		},
		Clean: block[125] != 0,
	}

	for index := range s.Stores {
		field := block[storeEntryOffset(index):]
		s.Stores[index] = StoreEntry{
			ID:         readID(field),
			UID:        UID(le.Uint64(field[16:])),
			Size:       int64(le.Uint64(field[24:])),
			Generation: le.Uint64(field[32:]),
		}
	}

	if !s.valid() {
		return Superblock{}, ErrMalformed
	}

	return s, err
}

func checkSuperblockSectors(block []byte, offset int64) error {
	if err := checkPreamble(block, bookMagic, offset); err != nil {
		return err
	}

	if len(block) < BlockSize {
		return ErrMalformed
	}

	var err error
	for at := int64(SectorSize); at < BlockSize; at += SectorSize {
		if !sectorIntact(block[at:], offset+at) {
			return ErrChecksum
		}

		if le.Uint64(block[at+generationAt:]) != le.Uint64(block[generationAt:]) {
			err = ErrTorn
		}
	}

	return err
}

func (s *Superblock) valid() bool {
	for _, store := range s.Stores {
		if store.UID != 0 && (store.Size <= StoreDataStart || store.Size > MaxStoreSize || store.Size%BlockSize != 0) {
			return false
		}
	}

	return s.Geometry.valid() &&
		s.HighWater <= s.Slots && s.HighWater%QuickslotsPerBlock == 0 &&
		s.JournalStart%BlockSize == 0 && s.JournalStart < 1<<62 &&
		s.Bans.Side <= 1 && int64(s.Bans.Length) <= s.BanListSize
}

// StoreIndex finds a store by its ID.
func (s *Superblock) StoreIndex(id string) (index uint8, found bool) {
	for index, store := range s.Stores {
		if store.UID != 0 && store.ID == id {
			return uint8(index), true
		}
	}

	return 0, false
}

func storeEntryOffset(index int) int {
	return (1+index/storesPerSector)*SectorSize + index%storesPerSector*storeEntrySize
}

func flag(set bool, bit byte) byte {
	if set {
		return bit
	}

	return 0
}
