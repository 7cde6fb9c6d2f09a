package backend

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math"
	"net/http"
	"regexp"
	"strings"

	"mse/pkg/proxy/internal/message"
)

// The limits on a response's head, and on its trailer.
const (
	maxHeadSize   = 256 << 10
	maxHeadFields = 4096
)

var errHeadTooLarge = fmt.Errorf("the head of the response has more than %d bytes or %d fields", maxHeadSize, maxHeadFields)

// folds matches the line breaks of a header value that continues on the next line (RFC 9112, 5.2).
var folds = regexp.MustCompile(`[ \t]*(\r?\n[ \t]+)+`)

// readSection reads a head or a trailer, including the empty line that ends it. It calls keep with each
// line and the number of lines before it. A line longer than the reader's buffer comes in several parts.
func readSection(reader *bufio.Reader, keep func(part []byte, lines int) error) error {
	for size, lines, midLine := 0, 0, false; ; {
		part, err := reader.ReadSlice('\n')
		size += len(part)

		switch line := message.View(part); {
		case size > maxHeadSize || lines > maxHeadFields+1:
			return errHeadTooLarge
		case err == io.EOF:
			return io.ErrUnexpectedEOF
		case err != nil && err != bufio.ErrBufferFull:
			return err
		case !midLine && (line == "\r\n" || line == "\n"):
			return nil
		}

		if err := keep(part, lines); err != nil {
			return err
		}

		if midLine = err != nil; !midLine {
			lines++
		}
	}
}

func skipTrailer(reader *bufio.Reader) error {
	return readSection(reader, func([]byte, int) error { return nil })
}

// readHeadText reads a head. It claims memory for a large head as that arrives.
func (r *Response) readHeadText(reader *bufio.Reader) (string, error) {
	// Most heads have arrived whole, so one allocation of the exact size will do.
	arrived, _ := reader.Peek(reader.Buffered())
	head := make([]byte, 0, bytes.Index(arrived, []byte("\r\n\r\n"))+len("\r\n"))

	err := readSection(reader, func(part []byte, lines int) error {
		if !r.headMemory.CoverHead(len(head)+len(part), lines) {
			return errNoMemory
		}

		head = append(head, part...)

		return nil
	})

	if err == nil {
		r.meter.responseHead(len(head) + len("\r\n"))
	}

	return message.View(head), err
}

func (r *Response) readHead(reader *bufio.Reader) error {
	head, err := r.readHeadText(reader)
	if err != nil {
		return err
	}

	statusLine, fields, _ := strings.Cut(head, "\n")
	version, rest, _ := strings.Cut(strings.TrimSuffix(statusLine, "\r"), " ")
	code, reason, _ := strings.Cut(rest, " ")
	status, valid := message.ParseDigits(code, math.MaxInt32)

	if !valid || len(code) != len("200") || status < http.StatusContinue || version != "HTTP/1.1" && version != "HTTP/1.0" {
		return fmt.Errorf("malformed status line %.80q", statusLine)
	}

	r.Status, r.Reason = int(status), message.CleanValue(reason)

	if r.Header, err = parseFields(fields, r.conn != nil && r.conn.server.literal); err != nil {
		return err
	}

	if version == "HTTP/1.1" {
		r.reusable = !r.Header.Lists("Connection", "close")
	} else {
		r.reusable = r.Header.Lists("Connection", "keep-alive") && !r.Header.Has("Transfer-Encoding")
	}

	return nil
}

// parseFields parses header lines. It repairs folded lines and spaces before the colon, as RFC 9112, 5
// requires of a proxy.
// With keepWidth a fold becomes a space for each of its bytes, and otherwise one space.
func parseFields(lines string, keepWidth bool) (message.Header, error) {
	// Room for the fields that the cache adds.
	const spareFields = 4

	if strings.Contains(lines, "\n ") || strings.Contains(lines, "\n\t") {
		lines = folds.ReplaceAllStringFunc(lines, func(fold string) string {
			if keepWidth {
				return strings.Repeat(" ", len(fold))
			}

			return " "
		})
	}

	header := make(message.Header, 0, strings.Count(lines, "\n")+spareFields)

	for line := range strings.Lines(lines) {
		line = strings.TrimSuffix(line[:len(line)-1], "\r")

		field, valid := message.ParseField(line)
		if !valid && strings.Contains(line, ":") {
			field, valid = message.ParseField(strings.TrimRight(field.Name, " \t") + line[len(field.Name):])
		}

		if !valid {
			return nil, fmt.Errorf("malformed header line %.80q", line)
		}

		header = append(header, field)
	}

	return header, nil
}
