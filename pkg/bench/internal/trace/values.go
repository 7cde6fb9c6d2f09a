package trace

import (
	"bytes"
	"net/http"
)

// keyScheme starts every key that has a host.
const keyScheme = "http://"

// cutRequestLine splits a text such as "GET /path HTTP/1.1".
func cutRequestLine(text []byte) (method, target []byte, isLine bool) {
	if len(text) == 0 || text[0] < 'A' || text[0] > 'Z' {
		return nil, nil, false
	}

	method, target, _ = bytes.Cut(text, []byte{' '})
	if blank := bytes.LastIndexByte(target, ' '); blank >= 0 && hasPrefix(target[blank:], " HTTP/") {
		return method, target[:blank], true
	}

	return method, target, isPathOrURL(target)
}

// cutURL splits an absolute URL after its host and port.
func cutURL(text []byte) (authority, rest []byte, isURL bool) {
	switch {
	case hasPrefix(text, "http://"):
		text = text[len("http://"):]
	case hasPrefix(text, "https://"):
		text = text[len("https://"):]
	default:
		return nil, nil, false
	}

	if end := bytes.IndexAny(text, "/?"); end >= 0 {
		return text[:end], text[end:], true
	}

	return text, nil, true
}

func isPathOrURL(text []byte) bool {
	_, _, isURL := cutURL(text)

	return isURL || hasPrefix(text, "/")
}

// appendHost appends a host in lower case, and without the port of HTTP or HTTPS.
func appendHost(key, host []byte) []byte {
	for _, letter := range bytes.TrimSuffix(bytes.TrimSuffix(host, []byte(":80")), []byte(":443")) {
		if letter >= 'A' && letter <= 'Z' {
			letter += 'a' - 'A'
		}

		key = append(key, letter)
	}

	return key
}

// isHostName recognises a name such as www.example.com, with or without a port. An address is no name.
func isHostName(text []byte) bool {
	name, port, hasPort := bytes.Cut(text, []byte{':'})
	if _, isNumber := parseDigits(port); hasPort && !isNumber {
		return false
	}

	for _, letter := range name {
		if !isLetter(letter) && (letter < '0' || letter > '9') && letter != '.' && letter != '-' && letter != '_' {
			return false
		}
	}

	dot := bytes.LastIndexByte(name, '.')

	return dot > 0 && dot+2 < len(name) && isLetter(name[dot+1]) || string(name) == "localhost"
}

func isLetter(value byte) bool {
	return value >= 'a' && value <= 'z' || value >= 'A' && value <= 'Z'
}

// parseStatus reads 200, and also "200 OK" and Squid's "TCP_MISS/200". A trace without a status has
// only good responses. The status of a request that got no response is 0.
func parseStatus(text []byte) (status int64, readable bool) {
	if status, plain := parseDigits(text); plain {
		return status, true
	}

	switch string(text) {
	case "":
		return http.StatusOK, true
	case "-", "-1":
		return 0, true
	}

	const digits = 3

	for word := range bytes.FieldsFuncSeq(text, func(letter rune) bool { return letter == ' ' || letter == '/' }) {
		if status, plain := parseDigits(word); plain && len(word) == digits {
			return status, true
		}
	}

	return parseSize(text)
}

// byteRange is the part of an object that a 206 response carried.
type byteRange struct {
	start, end int64 // end is the first byte after it
	total      int64 // the size of the object, or 0 if the log does not say
}

// parseRange locates the bytes that were sent. It reads a Content-Range ("bytes 0-99/500"), a Range
// ("bytes=0-99", "bytes=100-") and a bare offset. It cannot locate a suffix or several ranges.
func parseRange(text []byte, sent int64) (part byteRange, located bool) {
	text = bytes.TrimPrefix(text, []byte("bytes"))
	text = bytes.TrimLeft(bytes.TrimPrefix(text, []byte("%20")), " =+")
	text, total, _ := bytes.Cut(text, []byte{'/'})
	first, last, _ := bytes.Cut(text, []byte{'-'})

	if part.start, located = parseDigits(first); !located || part.start > maxSize {
		return part, false
	}

	// The client may have hung up before the end of the range.
	part.end = part.start + sent

	if len(last) > 0 {
		offset, isNumber := parseDigits(last)
		if !isNumber {
			return part, false
		}

		part.end = min(part.end, offset+1)
	}

	if size, isNumber := parseDigits(total); isNumber {
		part.end, part.total = min(part.end, size), size
	}

	return part, part.start < part.end
}
