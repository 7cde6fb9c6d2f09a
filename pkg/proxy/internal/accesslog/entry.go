package accesslog

import (
	"strconv"
	"time"

	"mse/pkg/proxy/internal/message"
)

const hexDigits = "0123456789abcdef"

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
}

// appendCombined appends Apache's combined format.
func (e *Entry) appendCombined(line []byte) []byte {
	const escape = `\x`

	line = e.Request.Client.AppendTo(line)
	line = append(line, " - - ["...)
	line = e.Began.AppendFormat(line, "02/Jan/2006:15:04:05 -0700")
	line = append(line, `] "`...)
	line = append(appendEscaped(line, e.Request.Method, escape), ' ')
	line = append(appendEscaped(line, e.Target, escape), ' ')
	line = append(append(line, e.Request.Protocol...), `" `...)
	line = append(strconv.AppendInt(line, int64(e.Status), 10), ' ')
	line = strconv.AppendInt(line, e.Bytes, 10)

	for _, name := range [...]string{"Referer", "User-Agent"} {
		value := e.Request.Header.Get(name)
		if value == "" {
			value = "-"
		}

		line = append(appendEscaped(append(line, ` "`...), value, escape), '"')
	}

	return append(line, '\n')
}

func (e *Entry) appendJSON(line []byte) []byte {
	const decimals = 6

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
	line = strconv.AppendFloat(append(line, `,"duration":`...), e.Duration.Seconds(), 'f', decimals, 64)
	line = strconv.AppendBool(append(line, `,"complete":`...), e.Complete)

	return append(line, '}', '\n')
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
