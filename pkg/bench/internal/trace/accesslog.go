package trace

import "bytes"

// accessLog reads the common log format, and any format that adds fields after it:
//
//	client identity user [time] "GET /path HTTP/1.1" status bytes ...
//
// Apache's vhost_combined, which has host:port in front, is read too.
type accessLog struct {
	record
}

func (l *accessLog) parse(line []byte, request *Request) verdict {
	before, rest, found := bytes.Cut(line, []byte(" ["))
	time, rest, _ := bytes.Cut(rest, []byte{']'})
	_, rest, _ = bytes.Cut(rest, []byte{'"'})
	requestLine, rest := cutQuoted(rest)
	status, rest := cutWord(rest)
	size, _ := cutWord(rest)

	if _, isNumber := parseDigits(status); !found || !isNumber {
		return malformed
	}

	// Servers log whatever a client sent, such as a TLS handshake or nothing.
	if _, _, isLine := cutRequestLine(requestLine); !isLine {
		return notGet
	}

	l.values[keyField] = requestLine
	l.values[timeField] = time
	l.values[statusField] = status
	l.values[sizeField] = size
	l.values[hostField] = virtualHost(before)

	return l.interpret(request)
}

// cutQuoted splits text at the quote that ends a request line. Old servers do not escape quotes
// inside the line, so only a quote before a space or a tab counts.
func cutQuoted(text []byte) (quoted, rest []byte) {
	for end := 0; end < len(text)-1; end++ {
		switch {
		case text[end] == '\\':
			end++
		case text[end] == '"' && (text[end+1] == ' ' || text[end+1] == '\t'):
			return text[:end], text[end+1:]
		}
	}

	return nil, nil
}

// virtualHost returns the host in "host:port client identity user", or nil.
func virtualHost(fields []byte) []byte {
	const spaces = 3

	first, _ := cutWord(fields)
	host, port, _ := bytes.Cut(first, []byte{':'})

	if _, isNumber := parseDigits(port); !isNumber || bytes.Count(fields, []byte{' '}) != spaces {
		return nil
	}

	return host
}
