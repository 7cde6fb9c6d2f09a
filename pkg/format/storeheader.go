package format

// StoreHeaderOffsets are the offsets of a store header's two copies.
var StoreHeaderOffsets = [Copies]int64{0, 8 << 10}

// StoreDataStart is where a store's payload begins.
const StoreDataStart = 12 << 10

// StoreHeader ties a store to its book. It is one sector, alone in its block. After the
// preamble:
//
//	16  UID (8)    24  ID (16)    40  book's UID (8)    48  book's ID (16)
//	64  generation (8)
type StoreHeader struct {
	UID     UID
	ID      string
	BookUID UID
	BookID  string

	// Generation is raised whenever the store enters service, first here and then in the book.
	// A store whose generation is lower than the book's is therefore an old copy.
	Generation uint64
}

// Encode fills the block that belongs at offset.
func (h StoreHeader) Encode(block []byte, offset int64) {
	clear(block[:BlockSize])
	putPreamble(block, storeMagic)

	le.PutUint64(block[16:], uint64(h.UID))
	putID(block[24:], h.ID)
	le.PutUint64(block[40:], uint64(h.BookUID))
	putID(block[48:], h.BookID)
	le.PutUint64(block[64:], h.Generation)

	sealSector(block, offset)
}

// DecodeStoreHeader reads the block that was found at offset.
func DecodeStoreHeader(block []byte, offset int64) (StoreHeader, error) {
	if err := checkPreamble(block, storeMagic, offset); err != nil {
		return StoreHeader{}, err
	}

	return StoreHeader{
		UID:        UID(le.Uint64(block[16:])),
		ID:         readID(block[24:]),
		BookUID:    UID(le.Uint64(block[40:])),
		BookID:     readID(block[48:]),
		Generation: le.Uint64(block[64:]),
	}, nil
}
