package h2

import (
	"fmt"
	"net/http"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"mse/pkg/proxy/internal/budget"
)

const (
	// fieldOverhead is what a field's line has in HTTP/1.1 besides its name and value, so that
	// max_header_size means the same in both protocols.
	fieldOverhead = len(": \r\n")

	pseudoFieldCount = 4

	// Lists that an unusual request grew beyond maxKeptFields are not kept for the next.
	maxKeptFields = 64
)

var errNoMemoryForHead = fmt.Errorf("%w: %w", http2.ConnectionError(http2.ErrCodeEnhanceYourCalm), budget.ErrExhausted)

// head is a decoded header block.
type head struct {
	id            uint32
	endsStream    bool
	selfDependent bool // its priority names its own stream

	fields  []hpack.HeaderField
	size    int
	refusal int // the status for a head that is too large, whose fields are then incomplete; otherwise 0
}

// forget lets go of the fields.
func (h *head) forget() {
	if clear(h.fields); cap(h.fields) > maxKeptFields {
		h.fields = nil
	}
}

// headDecoder decodes header blocks. It gathers a block of several frames before it decodes any of it,
// because hpack would keep the buffer for a long field until the connection ends.
type headDecoder struct {
	config  *Config
	decoder *hpack.Decoder
	head    head

	unfinished bool
	gathered   []byte
	memory     budget.Claim // for gathered
}

func (d *headDecoder) init(config *Config) {
	d.config, d.memory = config, config.Memory.NewClaim()
	d.decoder = hpack.NewDecoder(headerTableSize, d.addField)
}

func (d *headDecoder) isUnfinished() bool {
	return d.unfinished
}

func (d *headDecoder) begin(frame *http2.HeadersFrame) {
	d.head = head{
		id:            frame.StreamID,
		endsStream:    frame.StreamEnded(),
		selfDependent: frame.HasPriority() && frame.Priority.StreamDep == frame.StreamID,
		fields:        d.head.fields[:0],
	}
}

// add returns the head once its last fragment has arrived. Its errors are connection errors.
func (d *headDecoder) add(fragment []byte, isLast bool) (*head, error) {
	if d.unfinished || !isLast {
		if err := d.gather(fragment); err != nil {
			return nil, err
		}

		if d.unfinished = !isLast; d.unfinished {
			return nil, nil
		}

		fragment = d.gathered
		defer d.dropGathered()
	}

	d.decoder.SetEmitEnabled(true)

	if _, err := d.decoder.Write(fragment); err != nil || d.decoder.Close() != nil {
		return nil, http2.ConnectionError(http2.ErrCodeCompression)
	}

	return &d.head, nil
}

// gather takes up to about twice max_header_size, so that a head which is somewhat too large gets its 431.
func (d *headDecoder) gather(fragment []byte) error {
	size := len(d.gathered) + len(fragment)

	switch {
	case size > 2*d.config.MaxHeaderSize+maxFrameSize:
		return http2.ConnectionError(http2.ErrCodeEnhanceYourCalm)
	case !d.memory.CoverHead(size, 0):
		return errNoMemoryForHead
	}

	d.gathered = append(d.gathered, fragment...)

	return nil
}

func (d *headDecoder) addField(field hpack.HeaderField) {
	h := &d.head
	h.size += len(field.Name) + len(field.Value) + fieldOverhead

	if h.size <= d.config.MaxHeaderSize && len(h.fields) < d.config.MaxFields+pseudoFieldCount {
		h.fields = append(h.fields, field)
		return
	}

	h.refusal = http.StatusRequestHeaderFieldsTooLarge
	if field.Name == ":path" {
		h.refusal = http.StatusRequestURITooLong
	}

	// The rest of the block still updates the header table.
	d.decoder.SetEmitEnabled(false)
}

// dropGathered also makes hpack let go of the block. hpack refers to its last input, so it is given a
// block that changes nothing.
func (d *headDecoder) dropGathered() {
	const methodGet = 0x82 // a field of the static table

	d.decoder.SetEmitEnabled(false)
	d.decoder.Write([]byte{methodGet})
	d.decoder.Close()

	d.gathered = nil
	d.memory.Release()
}
