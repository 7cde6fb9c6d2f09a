package delivery

import (
	"crypto/rand"
	"io"
	"net/http"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// Parts returns the parts of a reply's body that a request is to get, unless a condition fails.
func Parts(request *message.Request, reply *Reply) []semantics.Range {
	if request.Method == http.MethodHead {
		return nil
	}

	s := Sender{plan: plan{request: request, reply: reply}}

	ranges, partial := s.selectRanges()
	if !partial || len(ranges) > 1 && reply.Header.Has("Content-Encoding") {
		return []semantics.Range{{End: reply.Size}}
	}

	return ranges
}

// selectRanges returns the ranges to send. If the result is not partial, the whole body is sent.
func (s *Sender) selectRanges() (ranges []semantics.Range, partial bool) {
	reply := s.reply
	if reply.Status != http.StatusOK || s.request.Method != http.MethodGet || s.unstable {
		return nil, false
	}

	s.ranges, partial = semantics.SelectRanges(s.ranges[:0], s.request.Header, reply.Header, reply.Size)

	// A stream cannot go back.
	if !reply.Stored || s.unpacking != nil {
		for i := 1; i < len(s.ranges); i++ {
			if s.ranges[i].Start < s.ranges[i-1].End {
				return nil, false
			}
		}
	}

	return s.ranges, partial
}

func (s *Sender) applyRanges() error {
	reply := s.reply

	if reply.Status == http.StatusOK && reply.Size != message.UnknownLength && reply.Stored && !s.unstable {
		reply.Header.Set("Accept-Ranges", "bytes")
	}

	switch ranges, partial := s.selectRanges(); {
	case !partial:
	case len(ranges) == 0:
		return Refusal{
			Status: http.StatusRequestedRangeNotSatisfiable,
			Header: message.Header{{Name: "Content-Range", Value: s.text.Join("bytes */", s.text.Number(reply.Size))}},
		}
	case len(ranges) == 1:
		s.makePartial(ranges[0], ranges[0].End-ranges[0].Start)
		reply.Header.Set("Content-Range", ranges[0].ContentRange(s.text, reply.Size))
	case reply.Header.Has("Content-Encoding"):
		// The whole body is sent, because the coding would seem to apply to the multipart body.
	default:
		s.makeMultipart(ranges)
	}

	return nil
}

func (s *Sender) makePartial(first semantics.Range, length int64) {
	s.offset, s.end = first.Start, first.End
	s.reply.Status, s.reply.Length = http.StatusPartialContent, length
	s.reply.Header.Delete("Content-MD5", "Content-Digest")
}

// multipart is the text that frames the parts of a multipart/byteranges body.
type multipart struct {
	openings []string
	closing  string
}

func (s *Sender) makeMultipart(ranges []semantics.Range) {
	header, boundary := &s.reply.Header, rand.Text()

	opening := "\r\n--" + boundary + "\r\n"
	if contentType := header.Get("Content-Type"); contentType != "" {
		opening += "Content-Type: " + contentType + "\r\n"
	}

	frames := &multipart{closing: "\r\n--" + boundary + "--\r\n"}
	length := int64(len(frames.closing))

	for i, part := range ranges {
		frames.openings = append(frames.openings, opening+"Content-Range: "+part.ContentRange(s.text, s.reply.Size)+"\r\n\r\n")
		length += int64(len(frames.openings[i])) + part.End - part.Start
	}

	s.multipart = frames
	s.makePartial(ranges[0], length)
	header.Set("Content-Type", "multipart/byteranges; boundary="+boundary)
}

func (s *Sender) sendParts() error {
	for i, part := range s.ranges {
		if _, err := io.WriteString(output{s}, s.multipart.openings[i]); err != nil {
			return err
		}

		if err := s.sendRange(part.Start, part.End); err != nil {
			return err
		}
	}

	_, err := io.WriteString(output{s}, s.multipart.closing)

	return err
}
