package h2

import (
	"strings"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2/hpack"

	"mse/pkg/proxy/internal/message"
)

// A field above maxIndexedField would push too many others out of the header table.
const maxIndexedField = headerTableSize / 2

// responseHead is a final or an interim head.
type responseHead struct {
	status int
	header message.Header
	length int64 // for Content-Length, or message.UnknownLength
}

// headEncoder compresses response heads, which must then be sent in that order.
type headEncoder struct {
	encoder *hpack.Encoder
	block   []byte
	numbers message.Arena

	// hpack keeps the strings that it is given, but a handler's strings point into a cached object. So
	// copies has the checked, lower-case copy of each recent field.
	copies     map[message.Field]hpack.HeaderField
	copiedSize uint32
}

func (e *headEncoder) init() {
	e.encoder = hpack.NewEncoder(e)
	e.copies = map[message.Field]hpack.HeaderField{}
}

// Write takes the output of e.encoder.
func (e *headEncoder) Write(data []byte) (int, error) {
	e.block = append(e.block, data...)
	return len(data), nil
}

func (e *headEncoder) setTableSize(size uint32) {
	e.encoder.SetMaxDynamicTableSize(size)
}

// encode returns a block that is valid until the next call.
func (e *headEncoder) encode(head responseHead) []byte {
	e.block = e.block[:0]
	e.numbers.Reset()
	e.add(message.Field{Name: statusField, Value: e.numbers.Number(int64(head.status))})

	for _, field := range head.header {
		if field.Name != statusField && !field.Is("Content-Length") {
			e.add(field)
		}
	}

	if head.length != message.UnknownLength {
		e.add(message.Field{Name: "content-length", Value: e.numbers.Number(head.length)})
	}

	block := e.block

	// Neither buffer may stay as large as an unusual head has made it. Only a new hpack.Encoder has a new
	// buffer, and it starts by emptying the client's table.
	if cap(block) > maxFrameSize/2 {
		size := e.encoder.MaxDynamicTableSize()
		e.block, e.encoder = nil, hpack.NewEncoder(e)
		e.setTableSize(0)
		e.setTableSize(size)
	}

	return block
}

const statusField = ":status"

// add leaves out a field that would make the response malformed.
func (e *headEncoder) add(field message.Field) {
	if known, found := e.copies[field]; found {
		e.encoder.WriteField(known)
		return
	}

	wire := hpack.HeaderField{Name: strings.ToLower(field.Name), Value: message.TrimSpace(field.Value)}

	validName := httpguts.ValidHeaderFieldName(field.Name) || field.Name == statusField
	if !validName || !httpguts.ValidHeaderFieldValue(wire.Value) || isConnectionSpecific(wire.Name) {
		return
	}

	// hpack keeps no sensitive field.
	if wire.Sensitive = wire.Name == "set-cookie" || wire.Size() > maxIndexedField; !wire.Sensitive {
		wire = e.remember(field, wire.Name)
	}

	e.encoder.WriteField(wire)
}

func (e *headEncoder) remember(field message.Field, lowerName string) hpack.HeaderField {
	// One allocation holds all three strings.
	text := strings.Join([]string{field.Name, lowerName, field.Value}, "")
	name, value := len(field.Name), text[2*len(field.Name):]
	wire := hpack.HeaderField{Name: text[name : 2*name], Value: message.TrimSpace(value)}

	if e.copiedSize += wire.Size(); e.copiedSize > headerTableSize {
		clear(e.copies)
		e.copiedSize = wire.Size()
	}

	e.copies[message.Field{Name: text[:name], Value: value}] = wire

	return wire
}
