package lang

import (
	"regexp"
	"strconv"
	"strings"
)

// Signature is a Function's signature, parsed.
type Signature struct {
	Result     Type
	Name       string
	Parameters []Parameter
}

// Parameter is one parameter of a Signature.
type Parameter struct {
	Type     Type
	Name     string
	Words    []string // of an ENUM
	Optional bool
	Default  Expr // not Given if there is none
}

var (
	signatureForm = regexp.MustCompile(`^(?:([A-Z]+) )?(\w+)\((.*)\)$`)
	parameterForm = regexp.MustCompile(`(\[)?([A-Z]+) (?:\{(.*?)\} )?(\w+)(?: = ("[^"]*"|[^,]+))?`)
)

// Parse parses the function's signature. A constructor's has no result. It panics on
// a malformed signature, which is our own mistake, and which writing the manual finds.
func (f Function) Parse() Signature {
	parts := signatureForm.FindStringSubmatch(f.Signature)
	if parts == nil {
		panic("malformed signature: " + f.Signature)
	}

	signature := Signature{Result: Type(parts[1]), Name: parts[2]}
	if signature.Result == Invalid {
		signature.Result = Void
	}

	for _, found := range parameterForm.FindAllStringSubmatch(parts[3], -1) {
		bracket, kind, words, name, preset := found[1], Type(found[2]), found[3], found[4], found[5]
		parameter := Parameter{Type: kind, Name: name, Words: strings.Split(words, "|"), Optional: bracket != "" || preset != ""}

		if preset != "" {
			parameter.Default = parseDefault(kind, preset)
		}

		signature.Parameters = append(signature.Parameters, parameter)
	}

	return signature
}

func parseDefault(kind Type, text string) Expr {
	switch kind {
	case Enum:
		return Expr{Type: Enum, Word: text}
	case Bool:
		return BoolConstant(text == "true")
	case String:
		return TextConstant(strings.Trim(text, `"`))
	}

	digits := strings.TrimRight(text, "sMB")

	number, err := strconv.ParseFloat(digits, 64)
	if err != nil {
		panic("malformed default: " + text)
	}

	switch kind {
	case Int:
		return IntConstant(int64(number))
	case Bytes:
		unit, _ := BytesUnit(text[len(digits):])
		return IntConstant(int64(number * unit)).As(Bytes)
	default:
		return RealConstant(number).As(kind)
	}
}
