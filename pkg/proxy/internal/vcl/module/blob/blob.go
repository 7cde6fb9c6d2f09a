// Package blob is the module that converts between blobs and their spellings.
package blob

import (
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

const (
	codings  = "ENUM {IDENTITY|BASE64|BASE64URL|BASE64URLNOPAD|HEX|URL} "
	decoding = codings + "decoding = IDENTITY"
	encoding = codings + "encoding = IDENTITY, ENUM {LOWER|UPPER|DEFAULT} case = DEFAULT"
)

// Module is the module.
var Module = lang.Module{
	Name:    "blob",
	Meaning: "Encodes and decodes. Text that is not in the coding is a failure. The case applies to the digits of HEX and URL.",
	Functions: []lang.Function{
		{
			Signature: "BLOB decode(" + decoding + ", INT length = 0, STRING encoded)",
			Meaning:   "Decodes a text, or with a length its start.",
			Bind:      bindDecode,
		},
		{
			Signature: "STRING encode(" + encoding + ", BLOB blob)",
			Meaning:   "Encodes a blob.",
			Bind:      func(call *lang.Call) lang.Expr { return bindEncode(call, call.Arg("blob")) },
		},
		{
			Signature: "STRING transcode(" + decoding + ", " + encoding + ", INT length = 0, STRING encoded)",
			Meaning:   "Decodes a text, and encodes the result.",
			Bind:      func(call *lang.Call) lang.Expr { return bindEncode(call, bindDecode(call)) },
		},
		{
			Signature: "BOOL equal(BLOB a, BLOB b)",
			Meaning:   "Whether two blobs have the same bytes.",
			Bind: func(call *lang.Call) lang.Expr {
				a, b := call.Text("a"), call.Text("b")
				return lang.Expr{Bool: func(t *task.Task) bool { return a(t) == b(t) }}
			},
		},
		{
			Signature: "INT length(BLOB blob)",
			Meaning:   "The number of bytes in a blob.",
			Bind: func(call *lang.Call) lang.Expr {
				blob := call.Text("blob")
				return lang.Expr{Int: func(t *task.Task) int64 { return int64(len(blob(t))) }}
			},
		},
		{Signature: "BLOB sub(BLOB blob, BYTES length, BYTES offset = 0B)", Meaning: "A part of a blob.", Bind: bindPart},
	},
	Classes: []lang.Class{constant},
}

func bindDecode(call *lang.Call) lang.Expr {
	name, encoded, length := call.Arg("decoding").Word, call.Text("encoded"), call.Arg("length")

	return lang.Text(func(t *task.Task) string {
		text := encoded(t)

		if length.Given() {
			if limit := length.Int(t); limit > 0 && limit < int64(len(text)) {
				text = text[:limit]
			}
		}

		decoded, ok := codingNamed[name].decode(text)
		if !ok {
			t.Failf("the text to decode is not in %s", name)
		}

		return t.Join(decoded)
	})
}

func bindEncode(call *lang.Call, blob lang.Expr) lang.Expr {
	name, letters := call.Arg("encoding").Word, call.Arg("case").Word
	if letters != "DEFAULT" && name != "HEX" && name != "URL" {
		call.Refuse("only HEX and URL have a case")
	}

	encode := codingNamed[name].encode

	return lang.Expr{Text: func(t *task.Task) (string, bool) {
		bytes, set := blob.Text(t)
		if !t.Reserve(len(bytes)) {
			return "", false
		}

		return t.Join(encode(bytes, letters == "UPPER")), set
	}}
}

func bindPart(call *lang.Call) lang.Expr {
	blob, length, offset := call.Text("blob"), call.Arg("length").Int, call.Arg("offset").Int

	return lang.Text(func(t *task.Task) string {
		bytes, size, start := blob(t), length(t), offset(t)
		if size < 0 || start < 0 || size > int64(len(bytes))-start {
			t.Failf("a blob of %d bytes has no %d bytes at offset %d", len(bytes), size, start)
			return ""
		}

		return bytes[start : start+size]
	})
}

// constant is a blob that vcl_init decodes once.
func constant(string) lang.Object {
	var bytes string

	stored := lang.Text(func(*task.Task) string { return bytes })

	return lang.Object{
		Constructor: lang.Function{
			Signature: "blob(" + decoding + ", STRING encoded)",
			Meaning:   "A blob that is decoded once.",
			Bind: func(call *lang.Call) lang.Expr {
				decode := bindDecode(call).Plain()
				return lang.Expr{Do: func(t *task.Task) { bytes = decode(t) }}
			},
		},
		Methods: []lang.Function{
			{Signature: "BLOB get()", Meaning: "The blob.", Bind: func(*lang.Call) lang.Expr { return stored }},
			{Signature: "STRING encode(" + encoding + ")", Meaning: "The blob, encoded.", Bind: func(call *lang.Call) lang.Expr { return bindEncode(call, stored) }},
		},
	}
}
