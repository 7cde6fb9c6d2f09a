package message

import (
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"strconv"
	"unsafe"
)

// View returns bytes as a string without copying them. The string is valid
// only while the bytes stay as they are.
func View(bytes []byte) string {
	return unsafe.String(unsafe.SliceData(bytes), len(bytes))
}

// Bytes returns a string's bytes without copying them. They must not be changed.
func Bytes(text string) []byte {
	return unsafe.Slice(unsafe.StringData(text), len(text))
}

// Arena builds strings in a buffer that it reuses, so that they cost no allocation. They are valid until
// Reset.
type Arena struct {
	buffer []byte
}

// Join concatenates strings.
func (a *Arena) Join(parts ...string) string {
	start := len(a.buffer)
	for _, part := range parts {
		a.buffer = append(a.buffer, part...)
	}

	return View(a.buffer[start:])
}

// Number formats a number.
func (a *Arena) Number(number int64) string {
	start := len(a.buffer)
	a.buffer = strconv.AppendInt(a.buffer, number, 10)

	return View(a.buffer[start:])
}

// Hex formats a number as 16 hexadecimal digits.
func (a *Arena) Hex(number uint64) string {
	var bytes [8]byte
	binary.BigEndian.PutUint64(bytes[:], number)

	start := len(a.buffer)
	a.buffer = hex.AppendEncode(a.buffer, bytes[:])

	return View(a.buffer[start:])
}

// Address formats an IP address.
func (a *Arena) Address(address netip.Addr) string {
	start := len(a.buffer)
	a.buffer = address.AppendTo(a.buffer)

	return View(a.buffer[start:])
}

// Len returns how many bytes have been made since Reset.
func (a *Arena) Len() int {
	return len(a.buffer)
}

// Since returns all that has been made since Len returned start, as one string.
func (a *Arena) Since(start int) string {
	return View(a.buffer[start:])
}

// Holds reports whether a string lies in the arena's present buffer, and so needs no copy to last until Reset.
func (a *Arena) Holds(text string) bool {
	start, at := uintptr(unsafe.Pointer(unsafe.SliceData(a.buffer))), uintptr(unsafe.Pointer(unsafe.StringData(text)))

	return start <= at && at < start+uintptr(len(a.buffer))
}

// Reset ends the life of the strings made so far. It keeps the memory, unless that is far more than a request usually needs.
func (a *Arena) Reset() {
	const mostKept = 16 << 10

	if a.buffer = a.buffer[:0]; cap(a.buffer) > mostKept {
		a.buffer = nil
	}
}
