package format

import "encoding/binary"

// cursor reads fields of variable length. After a bad field it returns zeros and remembers the
// failure, so a decoder needs only one check, at its end.
type cursor struct {
	rest   []byte
	failed bool
}

func (c *cursor) fail() {
	c.rest, c.failed = nil, true
}

// number reads an unsigned LEB128 varint that must not exceed limit.
func (c *cursor) number(limit uint64) uint64 {
	value, length := binary.Uvarint(c.rest)
	if length <= 0 || value > limit {
		c.fail()

		return 0
	}

	c.rest = c.rest[length:]

	return value
}

// take returns the next length bytes without copying them.
func (c *cursor) take(length uint64) []byte {
	if length > uint64(len(c.rest)) {
		c.fail()

		return nil
	}

	taken := c.rest[:length:length]
	c.rest = c.rest[length:]

	return taken
}

// text reads a varint length and that many bytes.
func (c *cursor) text() []byte {
	return c.take(c.number(uint64(len(c.rest))))
}

func appendText[T string | []byte](into []byte, text T) []byte {
	return append(binary.AppendUvarint(into, uint64(len(text))), text...)
}
