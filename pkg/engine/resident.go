package engine

import (
	"encoding/binary"

	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// A head in memory is two lengths, the description without its Vary specification,
// meta, and the body unless that is paged.
const (
	metaLengthAt       = 4
	residentHeaderSize = 8
)

// allocateHead copies a head into a new pinned node, or returns memory.None.
func (e *Engine) allocateHead(head *format.Head, category *category, needed bool) memory.ID {
	description := head.Description
	description.Vary = nil

	scratch := buffer.Get(residentHeaderSize + descriptionLength(&description) + len(head.Meta))
	defer scratch.Release()

	prefix := description.Append(scratch.Bytes[:residentHeaderSize])
	binary.NativeEndian.PutUint32(prefix, uint32(len(prefix)-residentHeaderSize))
	binary.NativeEndian.PutUint32(prefix[metaLengthAt:], uint32(len(head.Meta)))

	id := e.memory.Allocate(memory.Content{
		Category: category.memory,
		Prefix:   append(prefix, head.Meta...),
		Rest:     head.Body,
		Vary:     head.Description.Vary,
		Needed:   needed,
	})

	if id != memory.None {
		entry := e.memory.Entry(id)
		entry.Head, entry.Sequence, entry.Deadline = true, head.Sequence, uint32(description.Deadline())
		entry.Checked.Store(head.Sequence)
	}

	return id
}

// viewHead makes head point into a pinned node, and returns where its body begins.
func (e *Engine) viewHead(id memory.ID, head *format.Head) (bodyStart int) {
	prefix := e.memory.Prefix(id)
	metaStart := residentHeaderSize + int(binary.NativeEndian.Uint32(prefix))
	bodyStart = metaStart + int(binary.NativeEndian.Uint32(prefix[metaLengthAt:]))

	if err := head.Description.Decode(prefix[residentHeaderSize:metaStart]); err != nil {
		panic("engine: a head in memory does not decode")
	}

	head.Description.Vary = e.memory.Vary(id)
	head.Meta = prefix[metaStart:bodyStart:bodyStart]
	head.Sequence = e.memory.Entry(id).Sequence

	return bodyStart
}
