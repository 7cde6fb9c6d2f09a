package trace

import (
	"bufio"
	"encoding/binary"
	"io"
	"math"
	"slices"
)

// A record of libCacheSim's oracleGeneral format, little-endian.
const (
	oracleTime = 0  // u32
	oracleID   = 4  // u64
	oracleSize = 12 // u32
	oracleNext = 16 // i64: the number of the object's next request

	oracleRecordSize = 24

	// maxOracleRequests is more than any real trace has, but less than any eight bytes of text read as a number.
	maxOracleRequests = 1 << 44
)

// isOracleGeneral recognises the format, which has no signature, by its last field.
func isOracleGeneral(sample []byte) bool {
	records, sized := 0, 0

	for record := range slices.Chunk(sample[:len(sample)-len(sample)%oracleRecordSize], oracleRecordSize) {
		next := int64(binary.LittleEndian.Uint64(record[oracleNext:]))
		if next != math.MaxInt64 && (next < -2 || next > maxOracleRequests) {
			return false
		}

		records++

		if binary.LittleEndian.Uint32(record[oracleSize:]) > 0 {
			sized++
		}
	}

	return sized*2 > records
}

type oracleDecoder struct {
	reader  *bufio.Reader
	records int64
}

func (d *oracleDecoder) position() int64 {
	return d.records
}

func (d *oracleDecoder) next(into *entry) (verdict, error) {
	record, err := d.reader.Peek(oracleRecordSize)
	if err != nil && (err != io.EOF || len(record) == 0) {
		return 0, err
	}

	d.records++

	if _, err := d.reader.Discard(len(record)); err != nil || len(record) < oracleRecordSize {
		return cutShort, err
	}

	into.Request = Request{
		Key:  record[oracleID:oracleSize],
		Size: int64(binary.LittleEndian.Uint32(record[oracleSize:])),
		Time: float64(binary.LittleEndian.Uint32(record[oracleTime:])),
	}

	return accepted, nil
}
