package format

import "errors"

// The ways in which decoding fails.
var (
	ErrForeign   = errors.New("not written by mse")
	ErrNewer     = errors.New("written in a newer format than this program knows")
	ErrChecksum  = errors.New("checksum mismatch")
	ErrMalformed = errors.New("malformed record")

	// ErrTorn means that a power cut interrupted the write of a superblock.
	ErrTorn = errors.New("partly written")
)
