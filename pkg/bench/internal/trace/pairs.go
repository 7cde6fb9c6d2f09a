package trace

import "bytes"

// pair is a value, and its name if the log gives one.
type pair struct {
	name, value []byte
}

// appendPairs cuts text into values such as 12, "a b", [a b], name=12 and name="a b". If the text
// starts with a tab or a |, then only that separates them.
func appendPairs(pairs []pair, text []byte) []pair {
	separator := byte(' ')
	if hasPrefix(text, "\t") || hasPrefix(text, "|") {
		separator = text[0]
	}

	for {
		for len(text) > 0 && (text[0] == separator || text[0] == ' ') {
			text = text[1:]
		}

		if len(text) == 0 {
			return pairs
		}

		var next pair

		next.name, text = cutName(text, '=')
		next.value, text = cutValue(text, separator)

		pairs = append(pairs, next)
	}
}

// cutName returns a nil name unless text starts with a name and the mark.
func cutName(text []byte, mark byte) (name, rest []byte) {
	for end, letter := range text {
		switch {
		case letter == mark && end > 0:
			return text[:end], text[end+1:]
		case isLetter(letter), end > 0 && (letter >= '0' && letter <= '9' || letter == '_' || letter == '-' || letter == '.'):
		default:
			return nil, text
		}
	}

	return nil, text
}

func cutValue(text []byte, separator byte) (value, rest []byte) {
	if hasPrefix(text, `"`) || hasPrefix(text, "[") {
		closer := byte('"')
		if text[0] == '[' {
			closer = ']'
		}

		for end := 1; end < len(text); end++ {
			if text[end] == '\\' {
				end++
			} else if text[end] == closer && (end+1 == len(text) || text[end+1] == separator) {
				return text[1:end], text[end+1:]
			}
		}
	}

	value, rest, _ = bytes.Cut(text, []byte{separator})

	return value, rest
}

// namedValues reads lines in which every value has its name: logfmt (name=value, between blanks) and
// LTSV (name:value, between tabs).
type namedValues struct {
	record *record
	pairs  []pair
}

func (*namedValues) format() string {
	return "named values"
}

func (n *namedValues) split(line []byte) verdict {
	n.pairs = n.pairs[:0]

	if name, _ := cutName(line, '='); name != nil {
		n.pairs = appendPairs(n.pairs, line)
	} else if name, _ := cutName(line, ':'); name != nil && bytes.IndexByte(line, '\t') >= 0 {
		for cell := range bytes.SplitSeq(line, []byte{'\t'}) {
			name, value := cutName(cell, ':')
			n.pairs = append(n.pairs, pair{name: name, value: value})
		}
	} else {
		return malformed
	}

	for _, pair := range n.pairs {
		if pair.name != nil {
			n.record.put(n.record.named(pair.name, declared), pair.value)
		}
	}

	return accepted
}
