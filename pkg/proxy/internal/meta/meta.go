// Package meta is what the proxy keeps beside each body: the response's
// header, ready to send, and what a hit must know without parsing that.
//
//	byte     version, 1
//	uvarint  flags
//	uvarint  age on arrival, in milliseconds
//	uvarint  stale-if-error, in seconds
//	uvarint  size without gzip, plus one; 0 if unknown
//	with the flag Sliced, the four strings of Slices
//	then for each field, in order:
//	  byte     place of its name in commonNames, or 0xff and a string
//	  string   value
//
// A string is a uvarint length and its bytes. The engine checksums the whole.
package meta

import (
	"encoding/binary"
	"slices"
	"time"

	"mse/pkg/proxy/internal/message"
)

const (
	version     = 1
	spelledName = 0xff
)

// commonNames is part of the format: add only at the end.
var commonNames = []string{
	"Date", "Content-Type", "Server", "Last-Modified", "ETag", "Etag", "Cache-Control", "Expires", "Vary",
	"Content-Encoding", "Content-Language", "Content-Disposition", "Content-Location", "Location", "Link", "Via",
	"Surrogate-Key", "Surrogate-Control", "CDN-Cache-Control", "Cache-Tag", "Cache-Status",
	"Access-Control-Allow-Origin", "Strict-Transport-Security", "Content-Security-Policy",
	"X-Content-Type-Options", "X-Frame-Options", "Referrer-Policy",
}

// Flags are facts about a response. Their values are part of the format.
type Flags uint64

// The flags.
const (
	NeverStale      Flags = 1 << iota // it must be validated once it is stale
	HasStaleIfError                   // the origin or a rule said how long it may stand in for an error
	Authorizable                      // it may answer a request with credentials
	ESI                               // its ESI tags are to be processed
	Gzipped                           // the body is in gzip
	Packed                            // by this cache: the header describes the body before that
	NoTransform                       // its coding must stay as it is
	Sliced                            // the object is a parent, and its body lies in slices
	PrivateSlices                     // with Sliced: the policy stored a version that is semantics.Version.Private
)

// Traits are all but the header.
type Traits struct {
	Flags
	Age          time.Duration
	StaleIfError time.Duration
	PlainSize    int64  // with Gzipped; may be message.UnknownLength
	Slices       Slices // with Sliced
}

// Slices is what it takes to fetch and place the slices of a parent. The stored
// header cannot tell, because the policy may have changed it.
type Slices struct {
	Validator, Coding string // as the origin sent them
	Stores, Weighting string // as the policy chose them
}

// Has reports whether any of those flags is set.
func (f Flags) Has(flags Flags) bool {
	return f&flags != 0
}

// Put sets or clears flags.
func (f *Flags) Put(flags Flags, on bool) {
	if on {
		*f |= flags
	} else {
		*f &^= flags
	}
}

// Append appends an encoding.
func Append(into []byte, traits Traits, header message.Header) []byte {
	into = append(into, version)
	into = binary.AppendUvarint(into, uint64(traits.Flags))
	into = binary.AppendUvarint(into, uint64(traits.Age/time.Millisecond))
	into = binary.AppendUvarint(into, uint64(traits.StaleIfError/time.Second))
	into = binary.AppendUvarint(into, uint64(traits.PlainSize+1))

	if s := &traits.Slices; traits.Has(Sliced) {
		for _, text := range [...]string{s.Validator, s.Coding, s.Stores, s.Weighting} {
			into = appendString(into, text)
		}
	}

	for _, field := range header {
		if place := slices.Index(commonNames, field.Name); place >= 0 {
			into = append(into, byte(place))
		} else {
			into = appendString(append(into, spelledName), field.Name)
		}

		into = appendString(into, field.Value)
	}

	return into
}

func appendString(into []byte, text string) []byte {
	return append(binary.AppendUvarint(into, uint64(len(text))), text...)
}

// Decode appends the fields to a header. They point into the encoding.
func Decode(encoded []byte, into message.Header) (traits Traits, header message.Header, ok bool) {
	if len(encoded) == 0 || encoded[0] != version {
		return Traits{}, into, false
	}

	d := decoder{rest: encoded[1:]}
	traits.Flags = Flags(d.number())
	traits.Age = time.Duration(d.number()) * time.Millisecond
	traits.StaleIfError = time.Duration(d.number()) * time.Second
	traits.PlainSize = int64(d.number()) - 1

	if traits.Has(Sliced) {
		traits.Slices = Slices{d.string(), d.string(), d.string(), d.string()}
	}

	for len(d.rest) > 0 {
		into = append(into, message.Field{Name: d.name(), Value: d.string()})
	}

	return traits, into, !d.failed
}

// decoder has nothing left once it has failed.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) number() uint64 {
	number, size := binary.Uvarint(d.rest)
	if size <= 0 {
		*d = decoder{failed: true}
		return 0
	}

	d.rest = d.rest[size:]

	return number
}

func (d *decoder) string() string {
	length := d.number()
	if length > uint64(len(d.rest)) {
		*d = decoder{failed: true}
		return ""
	}

	text := message.View(d.rest[:length])
	d.rest = d.rest[length:]

	return text
}

func (d *decoder) name() string {
	place := int(d.rest[0])
	d.rest = d.rest[1:]

	switch {
	case place == spelledName:
		return d.string()
	case place < len(commonNames):
		return commonNames[place]
	default:
		*d = decoder{failed: true}
		return ""
	}
}
