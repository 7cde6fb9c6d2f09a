package pattern

import (
	"strings"
	"time"
)

// match holds the start and end offsets of the whole match, and then of each group. A group that took no part has -1.
type match = []int

// Replace replaces the first match in a text, or with all every match. It passes the pieces of the result
// to write, and stops when that returns false. If nothing matches it writes nothing, and reports so.
//
// In the replacement, \0 is the match, \1 to \9 are its groups, and a backslash quotes any other character.
func (p *Pattern) Replace(text, replacement string, all bool, write func(piece string) bool) (matched bool, err error) {
	if matches, known := p.matchQuickly(text); known && !matches {
		return false, nil
	}

	var (
		first   [1]match
		matches = first[:0]
	)

	switch {
	case p.linear == nil:
		matches, err = p.findByBacktracking(text, all)
	case all:
		matches = p.linear.FindAllStringSubmatchIndex(text, -1)
	default:
		if found := p.linear.FindStringSubmatchIndex(text); found != nil {
			matches = append(matches, found)
		}
	}

	if err != nil || len(matches) == 0 {
		return false, err
	}

	done := 0

	for i, found := range matches {
		// As in Varnish, only the first match may be empty.
		if i > 0 && found[0] == found[1] {
			continue
		}

		if !write(text[done:found[0]]) || !expand(replacement, text, found, write) {
			return true, nil
		}

		done = found[1]
	}

	write(text[done:])

	return true, nil
}

func expand(replacement, text string, found match, write func(string) bool) bool {
	for {
		plain, rest, _ := strings.Cut(replacement, `\`)
		if rest == "" {
			return write(replacement)
		}

		piece := rest[:1]

		if group := int(rest[0]) - '0'; 0 <= group && group <= 9 {
			if piece = ""; 2*group < len(found) && found[2*group] >= 0 {
				piece = text[found[2*group]:found[2*group+1]]
			}
		}

		if !write(plain) || !write(piece) {
			return false
		}

		replacement = rest[1:]
	}
}

func (p *Pattern) findByBacktracking(text string, all bool) ([]match, error) {
	var matches []match

	deadline := time.Now().Add(TimeLimit)

	found, err := p.backtracking.FindStringMatch(text)
	for ; err == nil && found != nil; found, err = p.backtracking.FindNextMatch(found) {
		var bounds match

		for _, group := range found.Groups() {
			if len(group.Captures) == 0 {
				bounds = append(bounds, -1, -1)
			} else {
				start, length := group.ByteRange()
				bounds = append(bounds, start, start+length)
			}
		}

		if matches = append(matches, bounds); !all {
			break
		}

		if time.Now().After(deadline) {
			return nil, ErrTooSlow
		}
	}

	if err != nil {
		return nil, ErrTooSlow
	}

	return matches, nil
}
