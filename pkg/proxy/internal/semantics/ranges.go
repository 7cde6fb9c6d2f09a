package semantics

import (
	"fmt"
	"math"
	"strings"

	"mse/pkg/proxy/internal/message"
)

// maxRanges bounds the parts of one response. A request for more gets the whole.
const maxRanges = 64

// Range is the bytes from Start up to, and without, End.
type Range struct {
	Start, End int64
}

// SelectRanges appends the parts of a body that a request asks for (RFC 9110,
// 14.2). If it is not partial, the whole body is to be sent. If it is partial
// and there are no parts, nothing that it asks for exists.
func SelectRanges(into []Range, request, response message.Header, size int64) (ranges []Range, partial bool) {
	unit, list, found := strings.Cut(request.Get("Range"), "=")
	if !found || !strings.EqualFold(unit, "bytes") || size <= 0 || !rangeStillApplies(request, response) {
		return into, false
	}

	var total int64

	ranges = into

	for member := range message.Members(list) {
		if member == "" {
			continue
		}

		part, valid := parseRange(member, size)
		if !valid {
			return into, false
		}

		partial = true

		if part.Start < part.End {
			ranges = append(ranges, part)
			total += part.End - part.Start
		}

		// Overlapping parts would make a small request cost many times the object.
		if len(ranges) > maxRanges || total > size {
			return into, false
		}
	}

	return ranges, partial
}

func rangeStillApplies(request, response message.Header) bool {
	switch validator := request.Get("If-Range"); {
	case validator == "":
		return true
	case strings.HasPrefix(validator, WeakPrefix):
		return false
	default:
		return validator == response.Get("ETag") || validator == strongDate(response)
	}
}

// ResumesByDate reports whether a request names the version that it has begun by date alone.
// Unlike an entity tag, a date does not tell which content coding the client received.
func ResumesByDate(request message.Header) bool {
	if validator := request.Get("If-Range"); validator != "" {
		return !strings.HasSuffix(validator, `"`)
	}

	return request.Has("If-Unmodified-Since") && !request.Has("If-Match")
}

func parseRange(text string, size int64) (Range, bool) {
	firstText, lastText, found := strings.Cut(text, "-")
	first, hasFirst := message.ParseDigits(firstText, math.MaxInt64)
	last, hasLast := message.ParseDigits(lastText, math.MaxInt64)

	switch {
	case !found:
		return Range{}, false
	case firstText == "":
		return Range{max(0, size-last), size}, hasLast
	case lastText == "":
		return Range{first, size}, hasFirst
	default:
		return Range{first, min(last, size-1) + 1}, hasFirst && hasLast && first <= last
	}
}

// ContentRange formats the header for a part.
func (r Range) ContentRange(text *message.Arena, size int64) string {
	return text.Join("bytes ", text.Number(r.Start), "-", text.Number(r.End-1), "/", text.Number(size))
}

// Specifier formats the value of a Range field for a part. An End of message.UnknownLength means the whole rest.
func (r Range) Specifier() string {
	if r.End == message.UnknownLength {
		return fmt.Sprintf("bytes=%d-", r.Start)
	}

	return fmt.Sprintf("bytes=%d-%d", r.Start, r.End-1)
}

// WidenRange returns a Range value that covers the whole slices in which a request's first range lies.
// It returns "" if the request has no valid range.
func WidenRange(request message.Header, sliceSize int64) string {
	// No body is larger, and the sums below stay in range.
	const limit = 1 << 62

	unit, list, _ := strings.Cut(request.Get("Range"), "=")
	member, _, _ := strings.Cut(list, ",")
	member = message.TrimSpace(member)

	part, valid := parseRange(member, limit)
	start := min(part.Start, limit) / sliceSize * sliceSize

	switch {
	case !valid || !strings.EqualFold(unit, "bytes"):
		return ""
	case strings.HasPrefix(member, "-"):
		// Where the borders lie depends on the size, which is not known yet. One slice more reaches a border.
		return fmt.Sprintf("bytes=-%d", part.End-part.Start+sliceSize)
	case part.End == limit:
		return Range{start, message.UnknownLength}.Specifier()
	default:
		return Range{start, (part.End + sliceSize - 1) / sliceSize * sliceSize}.Specifier()
	}
}

// ParseContentRange returns the part that a 206 with a body of that length carries, and the size of the whole,
// which may be message.UnknownLength.
func ParseContentRange(response message.Header, length int64) (part Range, size int64, valid bool) {
	unit, rest, _ := strings.Cut(response.Combined("Content-Range"), " ")
	span, total, _ := strings.Cut(rest, "/")

	size, known := message.ParseDigits(total, math.MaxInt64)
	if !known {
		size = message.UnknownLength
	}

	part, valid = parseRange(span, math.MaxInt64)
	closed := !strings.HasPrefix(span, "-") && !strings.HasSuffix(span, "-")
	fits := known && part.End <= size && size < math.MaxInt64 || total == "*"
	sameLength := length == message.UnknownLength || length == part.End-part.Start

	return part, size, valid && closed && fits && sameLength && strings.EqualFold(unit, "bytes")
}
