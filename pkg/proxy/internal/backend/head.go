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

// maxHeadSize bounds the head of a response, and its trailer.
const maxHeadSize = 256 << 10

var errHeadTooLarge = fmt.Errorf("the head of the response is larger than %d bytes", maxHeadSize)

var folds = regexp.MustCompile(`[ \t]*(\r?\n[ \t]+)+`)

// readSection reads lines up to and with an empty one.
func readSection(reader *bufio.Reader) (string, error) {
	// Most heads have arrived whole.
	arrived, _ := reader.Peek(reader.Buffered())
	section := make([]byte, 0, bytes.Index(arrived, []byte("\r\n\r\n"))+len("\r\n\r\n"))

	for lineStart := 0; ; {
		part, err := reader.ReadSlice('\n')
		section = append(section, part...)

		switch line := message.View(section[lineStart:]); {
		case len(section) > maxHeadSize:
			return "", errHeadTooLarge
		case err == bufio.ErrBufferFull:
		case err == io.EOF:
			return "", io.ErrUnexpectedEOF
		case err != nil:
			return "", err
		case line == "\r\n" || line == "\n":
			return message.View(section[:lineStart]), nil
		default:
			lineStart = len(section)
		}
	}
}

func (r *Response) readHead(reader *bufio.Reader) error {
	head, err := readSection(reader)
	if err != nil {
		return err
	}

	statusLine, fields, _ := strings.Cut(head, "\n")
	version, rest, _ := strings.Cut(strings.TrimSuffix(statusLine, "\r"), " ")
	code, _, _ := strings.Cut(rest, " ")
	status, valid := message.ParseDigits(code, math.MaxInt32)

	if !valid || len(code) != len("200") || status < http.StatusContinue || version != "HTTP/1.1" && version != "HTTP/1.0" {
		return fmt.Errorf("malformed status line %.80q", statusLine)
	}

	r.Status = int(status)

	if r.Header, err = parseFields(fields); err != nil {
		return err
	}

	if version == "HTTP/1.1" {
		r.reusable = !r.Header.Lists("Connection", "close")
	} else {
		r.reusable = r.Header.Lists("Connection", "keep-alive") && !r.Header.Has("Transfer-Encoding")
	}

	return nil
}

// parseFields mends what RFC 9112, 5 has a proxy mend: folded lines, and spaces before the colon.
func parseFields(lines string) (message.Header, error) {
	// Room for the fields that the cache adds.
	const spareFields = 4

	if strings.Contains(lines, "\n ") || strings.Contains(lines, "\n\t") {
		lines = folds.ReplaceAllLiteralString(lines, " ")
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
