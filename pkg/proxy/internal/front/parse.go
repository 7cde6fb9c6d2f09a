package front

import (
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"

	"mse/pkg/proxy/internal/message"
)

const http11 = "HTTP/1.1"

// parsePlain parses a head in place. It understands only a strict HTTP/1.1 GET or HEAD without a body,
// whose Connection is absent, keep-alive or close. Any other head is not necessarily invalid: net/http
// decides that.
func parsePlain(head string, request *message.Request) (closing, understood bool) {
	line, rest, ok := cutLine(head)
	if !ok || !parseRequestLine(line, request) {
		return false, false
	}

	request.Host = ""
	request.Header = request.Header[:0]

	for rest != "\r\n" {
		if line, rest, ok = cutLine(rest); !ok {
			return false, false
		}

		field, valid := message.ParseField(line)

		switch {
		case !valid || needsGeneralPath(field):
			return false, false
		case field.Is("Host"):
			if request.Host != "" || field.Value == "" || !httpguts.ValidHostHeader(field.Value) {
				return false, false
			}

			request.Host = field.Value

			continue
		case field.Is("Connection"):
			closing = closing || strings.EqualFold(field.Value, "close")
		}

		request.Header = append(request.Header, field)
	}

	return closing, request.Host != ""
}

func cutLine(text string) (line, rest string, ok bool) {
	end := strings.IndexByte(text, '\n')
	if end < 1 || text[end-1] != '\r' {
		return "", "", false
	}

	return text[:end-1], text[end+1:], true
}

func parseRequestLine(line string, request *message.Request) bool {
	switch {
	case strings.HasPrefix(line, "GET /"):
		request.Method = http.MethodGet
	case strings.HasPrefix(line, "HEAD /"):
		request.Method = http.MethodHead
	default:
		return false
	}

	target, found := strings.CutSuffix(line[len(request.Method)+1:], " "+http11)
	request.Target = target
	request.Protocol = http11

	return found && isPlainTarget(target)
}

func isPlainTarget(target string) bool {
	for i := range len(target) {
		switch c := target[i]; {
		case c <= ' ' || c > '~' || c == '#':
			return false
		case c == '%' && (i+2 >= len(target) || !isHex(target[i+1]) || !isHex(target[i+2])):
			return false
		}
	}

	return true
}

func isHex(c byte) bool {
	return '0' <= c && c <= '9' || 'a' <= c && c <= 'f' || 'A' <= c && c <= 'F'
}

func needsGeneralPath(field message.Field) bool {
	switch {
	case field.Is("Connection"):
		return !isASCIIWord(field.Value, "keep-alive") && !isASCIIWord(field.Value, "close")
	case field.Is("Pragma"):
		return field.Value == "no-cache" // net/http turns it into Cache-Control
	default:
		return field.Is("Content-Length") || field.Is("Transfer-Encoding") || field.Is("Expect") || field.Is("Upgrade")
	}
}

// isASCIIWord compares without regard to ASCII case. It checks the length because Unicode folds some
// longer characters to ASCII letters.
func isASCIIWord(text, word string) bool {
	return len(text) == len(word) && strings.EqualFold(text, word)
}

// hasAmbiguousFraming reports whether a proxy in front of us could disagree about where the body ends,
// which allows request smuggling (RFC 9112, 6.1). net/http would accept such a head.
func hasAmbiguousFraming(head string) bool {
	requestLine, fields, _ := strings.Cut(head, "\n")
	coded, counted := false, false

	for line := range strings.Lines(fields) {
		name, _, _ := strings.Cut(line, ":")
		coded = coded || isASCIIWord(name, "Transfer-Encoding")
		counted = counted || isASCIIWord(name, "Content-Length")
	}

	return coded && (counted || strings.HasSuffix(strings.TrimSpace(requestLine), "HTTP/1.0"))
}
