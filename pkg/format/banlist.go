package format

// Ban invalidates the objects that match its expression and have a lower sequence, which means
// that they were stored before the ban.
type Ban struct {
	Sequence   uint64
	Expression string
}

// Change returns the ban in the form in which the journals store it.
func (b Ban) Change() Change {
	return Change{Operation: OpBan, Value: b.Sequence, Text: []byte(b.Expression)}
}

// Size returns the room that the ban takes in a journal.
func (b Ban) Size() int64 {
	change := b.Change()

	return int64(len(change.Append(nil)))
}

// BanList is the superblock's pointer into the ban journal.
//
// The ban journal is double-buffered, and its two buffers are called sides. A checkpoint that
// changes the bans writes the whole list, as OpBan changes, to the idle side of both copies.
// The superblock then switches to that side. The list's length and checksum are in the
// superblock and not beside the list, so that a damaged list cannot be mistaken for a shorter
// one.
type BanList struct {
	Side     int
	Length   uint32
	Checksum uint64

	// Newest is the sequence of the newest ban. If both copies of the list are lost, every
	// object with a lower sequence must be dropped, since it may have been banned.
	Newest uint64
}

// EncodeBans returns the bytes of one side, and the pointer to them.
func EncodeBans(book UID, side int, bans []Ban) ([]byte, BanList) {
	list := BanList{Side: side}

	var data []byte
	for _, ban := range bans {
		change := ban.Change()
		data = change.Append(data)
		list.Newest = max(list.Newest, ban.Sequence)
	}

	list.Length = uint32(len(data))
	list.Checksum = checksum(data, book, domainBans, 0, 0)

	return data, list
}

// Decode reads the bans from the side that the list names.
func (l BanList) Decode(data []byte, book UID) ([]Ban, error) {
	if uint64(len(data)) < uint64(l.Length) {
		return nil, ErrMalformed
	}

	data = data[:l.Length]
	if len(data) > 0 && l.Checksum != checksum(data, book, domainBans, 0, 0) {
		return nil, ErrChecksum
	}

	var bans []Ban
	for len(data) > 0 {
		var change Change

		rest, err := change.Decode(data)
		if err != nil || change.Operation != OpBan {
			return nil, ErrMalformed
		}

		bans = append(bans, Ban{Sequence: change.Value, Expression: string(change.Text)})
		data = rest
	}

	return bans, nil
}
