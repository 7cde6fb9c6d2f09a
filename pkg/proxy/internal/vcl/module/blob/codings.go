package blob

import (
	"encoding/base64"
	"encoding/hex"
	"net/url"
	"strings"

	"mse/pkg/proxy/internal/message"
)

type coding struct {
	encode func(bytes string, upperCase bool) string
	decode func(text string) (bytes string, ok bool)
}

var codingNamed = map[string]coding{
	"IDENTITY":       {encodeIdentity, func(text string) (string, bool) { return text, true }},
	"BASE64":         base64Coding(base64.StdEncoding),
	"BASE64URL":      base64Coding(base64.URLEncoding),
	"BASE64URLNOPAD": base64Coding(base64.RawURLEncoding),
	"HEX":            {encodeHex, decodeHex},
	"URL":            {encodeURL, decodeURL},
}

// encodeIdentity stops at a NUL, which a STRING cannot hold.
func encodeIdentity(bytes string, _ bool) string {
	text, _, _ := strings.Cut(bytes, "\x00")

	return text
}

// base64Coding decodes text whether or not it is padded.
func base64Coding(alphabet *base64.Encoding) coding {
	unpadded := alphabet.WithPadding(base64.NoPadding)

	return coding{
		encode: func(bytes string, _ bool) string { return alphabet.EncodeToString(message.Bytes(bytes)) },
		decode: func(text string) (string, bool) {
			bytes, err := unpadded.DecodeString(strings.TrimRight(text, "="))
			return message.View(bytes), err == nil
		},
	}
}

func encodeHex(bytes string, upperCase bool) string {
	text := hex.EncodeToString(message.Bytes(bytes))
	if upperCase {
		return strings.ToUpper(text)
	}

	return text
}

// decodeHex takes an odd number of digits to lack a leading zero.
func decodeHex(text string) (string, bool) {
	bytes, err := hex.DecodeString(strings.Repeat("0", len(text)%2) + text)

	return message.View(bytes), err == nil
}

func encodeURL(bytes string, upperCase bool) string {
	var text strings.Builder

	for i := range len(bytes) {
		if c := bytes[i : i+1]; url.QueryEscape(c) == c {
			text.WriteString(c)
		} else {
			text.WriteString("%" + encodeHex(c, upperCase))
		}
	}

	return text.String()
}

func decodeURL(text string) (string, bool) {
	bytes, err := url.PathUnescape(text)

	return bytes, err == nil
}
