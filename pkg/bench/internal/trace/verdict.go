package trace

// verdict says whether a record is a request, and if not, why.
type verdict int

const (
	accepted   verdict = iota
	decoration         // a blank row, a comment, a title or a header
	unranged           // a 206 whose range is unknown; it is reported among notOK
	notGet
	notOK
	unsized
	malformed // this and all later verdicts mean that the record could not be read
	noKey
	badSize
	badStatus
	twoSizes
	tooLong
	cutShort
	verdicts
)

var reasons = [verdicts]string{
	notGet:    "method is not GET",
	notOK:     "status is not 200",
	unsized:   `size is "-", or the response was not complete`,
	malformed: "not in the trace's format",
	noKey:     "no key or URL",
	badSize:   "size is not a whole number of bytes",
	badStatus: "status is not a number",
	twoSizes:  "another number follows the size, and either could be the size",
	tooLong:   "line is longer than 1 MiB",
	cutShort:  "record is cut short",
}

// unreadable reports whether the record is malformed, as opposed to a valid request that a cache would not keep.
func (v verdict) unreadable() bool {
	return v >= malformed
}
