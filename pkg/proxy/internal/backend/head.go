package backend

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httputil"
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

// frame finds where the body ends (RFC 9112, 6.3), and removes the fields that said so.
func (r *Response) frame(request *Request) error {
	if r.Status == http.StatusSwitchingProtocols {
		r.reusable = false
		if !request.Header.Has("Upgrade") {
			return errors.New("a switch of protocols that was not asked for")
		}

		return nil
	}

	length, err := contentLength(r.Header)
	coding := strings.ToLower(r.Header.Combined("Transfer-Encoding"))

	switch {
	case !message.AllowsBody(r.Status):
		r.Length = 0
	case request.Method == http.MethodHead:
		r.Length = length
	case strings.Contains(coding, ",") || strings.Contains(coding, "gzip") || coding == "deflate" || coding == "compress":
		return fmt.Errorf("the transfer coding %.80q was not asked for", coding)
	case coding == "chunked":
		r.Length, r.remaining = message.UnknownLength, message.UnknownLength
		r.chunks = httputil.NewChunkedReader(r.link.reader)
		r.reusable = r.reusable && !r.Header.Has("Content-Length")
	case coding == "" && err != nil:
		return err
	case coding == "" && length != message.UnknownLength:
		r.Length, r.remaining = length, length
	default:
		r.Length, r.remaining = message.UnknownLength, message.UnknownLength
		r.reusable = false
	}

	r.Header.DeleteHopByHop()
	r.Header.Delete("Content-Length")

	if !r.Header.Has("Date") {
		r.Header.Add("Date", message.FormatDate(r.Received))
	}

	return nil
}

// contentLength accepts a number that is repeated (RFC 9110, 8.6).
func contentLength(header message.Header) (int64, error) {
	if !header.Has("Content-Length") {
		return message.UnknownLength, nil
	}

	list := header.Combined("Content-Length")
	first, _, _ := strings.Cut(list, ",")
	length, valid := message.ParseDigits(message.TrimSpace(first), math.MaxInt64)

	for member := range message.Members(list) {
		valid = valid && member == message.TrimSpace(first)
	}

	if !valid || length == math.MaxInt64 {
		return message.UnknownLength, fmt.Errorf("invalid Content-Length %.80q", list)
	}

	return length, nil
}
