package cache

import (
	"crypto/rand"
	"net/http"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

func (x *exchange) selectRanges() (ranges []semantics.Range, partial bool) {
	r := &x.reply
	if r.status != http.StatusOK || x.request.Method != http.MethodGet || r.noRanges {
		return nil, false
	}

	x.ranges, partial = semantics.SelectRanges(x.ranges[:0], x.request.Header, r.header, r.size)

	// A stream cannot go back.
	for i := 1; i < len(x.ranges) && r.body != &r.stored; i++ {
		if x.ranges[i].Start < x.ranges[i-1].End {
			return nil, false
		}
	}

	return x.ranges, partial
}

// deliverRanges sends what the request wants of a successful reply, which is usually all.
func (x *exchange) deliverRanges() error {
	r, text := &x.reply, &x.rules.Text

	if r.status == http.StatusOK && r.size != message.UnknownLength && r.stored.object != nil && !r.noRanges {
		r.header.Set("Accept-Ranges", "bytes")
	}

	switch ranges, partial := x.selectRanges(); {
	case !partial:
		return x.send(0, r.size)
	case len(ranges) == 0:
		return x.refuse(http.StatusRequestedRangeNotSatisfiable,
			message.Field{Name: "Content-Range", Value: text.Join("bytes */", text.Number(r.size))})
	case len(ranges) == 1:
		r.makePartial()
		r.header.Set("Content-Range", ranges[0].ContentRange(text, r.size))

		return x.send(ranges[0].Start, ranges[0].End)
	case r.header.Has("Content-Encoding"):
		// The coding would seem to be that of the multipart body.
		return x.send(0, r.size)
	default:
		return x.sendMultipart(ranges)
	}
}

func (r *reply) makePartial() {
	r.status = http.StatusPartialContent
	r.header.Delete("Content-MD5", "Content-Digest")
}

func (x *exchange) sendMultipart(ranges []semantics.Range) error {
	r, boundary := &x.reply, rand.Text()

	partType := ""
	if contentType := r.header.Get("Content-Type"); contentType != "" {
		partType = "Content-Type: " + contentType + "\r\n"
	}

	closing := "\r\n--" + boundary + "--\r\n"
	openings := make([]string, len(ranges))
	length := int64(len(closing))

	for i, part := range ranges {
		openings[i] = "\r\n--" + boundary + "\r\n" + partType + "Content-Range: " + part.ContentRange(&x.rules.Text, r.size) + "\r\n\r\n"
		length += int64(len(openings[i])) + part.End - part.Start
	}

	r.makePartial()
	r.header.Set("Content-Type", "multipart/byteranges; boundary="+boundary)

	// Like send, it reads before it commits to a head.
	if r.body == &r.stored {
		if err := x.readPieces(ranges[0].Start, ranges[0].End); err != nil {
			return x.failBeforeHead(err)
		}
	}

	if begun, err := x.begin(length); !begun {
		return err
	}

	for i, part := range ranges {
		if _, err := x.Write(message.Bytes(openings[i])); err != nil {
			return err
		}

		x.pieces = x.pieces[:0]
		if err := x.sendBody(part.Start, part.End); err != nil {
			return err
		}
	}

	_, err := x.Write(message.Bytes(closing))

	return err
}
