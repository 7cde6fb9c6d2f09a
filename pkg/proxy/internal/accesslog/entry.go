package accesslog

import (
	"cmp"
	"strconv"
	"time"

	"mse/internal/notstored"
	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
)

const (
	hexDigits        = "0123456789abcdef"
	textEscape       = `\x`
	durationDecimals = 6
)

// Entry is what is logged of a request.
type Entry struct {
	Request  *message.Request
	Target   string // as the client sent it, before any rule
	Began    time.Time
	Duration time.Duration
	Status   int
	Bytes    int64 // of the body, as sent
	Outcome  string
	Complete bool

	NotStored    notstored.Reason
	ContentRange string // of a 206 with one part
}

func (e *Entry) appendLine(line []byte, format conf.LogFormat) []byte {
	switch format {
	case conf.LogJSON:
		line = e.appendJSON(line)
	case conf.LogExtended:
		line = e.appendExtension(e.appendCombined(line))
	default:
		line = e.appendCombined(line)
	}

	return append(line, '\n')
}

// appendCombined appends Apache's combined format.
func (e *Entry) appendCombined(line []byte) []byte {
	line = e.Request.Client.AppendTo(line)
	line = append(line, " - - ["...)
	line = e.Began.AppendFormat(line, "02/Jan/2006:15:04:05 -0700")
	line = append(line, `] "`...)
	line = append(appendEscaped(line, e.Request.Method, textEscape), ' ')
	line = append(appendEscaped(line, e.Target, textEscape), ' ')
	line = append(append(line, e.Request.Protocol...), `" `...)
	line = append(strconv.AppendInt(line, int64(e.Status), 10), ' ')
	line = strconv.AppendInt(line, e.Bytes, 10)
	line = appendQuoted(append(line, ' '), e.Request.Header.Get("Referer"))

	return appendQuoted(append(line, ' '), e.Request.Header.Get("User-Agent"))
}

// appendExtension appends what the extended format adds to the combined format.
func (e *Entry) appendExtension(line []byte) []byte {
	line = appendQuoted(append(line, " host="...), e.Request.Host)
	line = append(append(line, " cache="...), e.Outcome...)
	line = append(append(line, " not_stored="...), cmp.Or(e.NotStored.String(), "-")...)
	line = appendQuoted(append(line, " content_range="...), e.ContentRange)

	return strconv.AppendFloat(append(line, " duration="...), e.Duration.Seconds(), 'f', durationDecimals, 64)
}

// appendQuoted appends a value in quotes, or "-" for none.
func appendQuoted(line []byte, value string) []byte {
	return append(appendEscaped(append(line, '"'), cmp.Or(value, "-"), textEscape), '"')
}

func (e *Entry) appendJSON(line []byte) []byte {
	line = e.Began.UTC().AppendFormat(append(line, `{"time":"`...), "2006-01-02T15:04:05.000Z")
	line = append(e.Request.Client.AppendTo(append(line, `","client":"`...)), '"')

	for _, field := range [...]message.Field{
		{Name: "method", Value: e.Request.Method},
		{Name: "scheme", Value: e.Request.Scheme},
		{Name: "host", Value: e.Request.Host},
		{Name: "url", Value: e.Target},
		{Name: "protocol", Value: e.Request.Protocol},
		{Name: "cache", Value: e.Outcome},
		{Name: "referer", Value: e.Request.Header.Get("Referer")},
		{Name: "user_agent", Value: e.Request.Header.Get("User-Agent")},
	} {
		line = append(append(append(line, `,"`...), field.Name...), `":"`...)
		line = append(appendEscaped(line, field.Value, `\u00`), '"')
	}

	line = strconv.AppendInt(append(line, `,"status":`...), int64(e.Status), 10)
	line = strconv.AppendInt(append(line, `,"bytes":`...), e.Bytes, 10)
	line = strconv.AppendFloat(append(line, `,"duration":`...), e.Duration.Seconds(), 'f', durationDecimals, 64)
	line = strconv.AppendBool(append(line, `,"complete":`...), e.Complete)
	line = append(append(line, `,"not_stored":"`...), e.NotStored.String()...)
	line = appendEscaped(append(line, `","content_range":"`...), e.ContentRange, `\u00`)

	return append(line, '"', '}')
}

// appendEscaped escapes quotes, backslashes and all but printable ASCII, so that a client cannot forge a
// line or a field.
func appendEscaped(line []byte, text, escape string) []byte {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			line = append(append(line, escape...), hexDigits[c>>4], hexDigits[c&0xf])
		} else {
			line = append(line, c)
		}
	}

	return line
}
