package esi

import (
	"iter"
	"strings"
)

// Part is a piece of a page: text, an include, or a report of bad markup.
type Part struct {
	Text string

	Source      string // the URL to include
	Alternative string // the URL to try if that fails
	Optional    bool   // onerror="continue"

	Fault string // what is wrong with the markup at this place
}

const (
	esiCommentOpen = "<!--esi"
	commentOpen    = "<!--"
	commentClose   = "-->"
	cdataOpen      = "<![CDATA["
	cdataClose     = "]]>"
	tagOpen        = "<esi:"
	endTagOpen     = "</esi:"
	removeClose    = "</esi:remove"
)

// Parse splits a page, in time that is linear in its size. Parts point into the page.
// ESI tags inside an HTML comment or a CDATA section are text. Bad markup costs only
// the tag that it stands in, never the rest of the page.
func Parse(page string) iter.Seq[Part] {
	return func(yield func(Part) bool) {
		p := parser{yield: yield}
		p.parse(page)
	}
}

// hasIncludes reports whether a page includes anything.
func hasIncludes(page string) bool {
	for part := range Parse(page) {
		if part.Source != "" {
			return true
		}
	}

	return false
}

type parser struct {
	yield   func(Part) bool
	stopped bool
}

func (p *parser) emit(part Part) {
	p.stopped = p.stopped || part != Part{} && !p.yield(part)
}

func (p *parser) parse(text string) {
	// Once a search for the end of a remove element has failed, every later search would too.
	removesEnd := true

	for text != "" && !p.stopped {
		start := nextMarkup(text)
		p.emit(Part{Text: text[:start]})

		switch text = text[start:]; {
		case text == "":
		case strings.HasPrefix(text, esiCommentOpen):
			var inside string

			inside, text, _ = strings.Cut(text[len(esiCommentOpen):], commentClose)
			p.parse(strings.ReplaceAll(inside, esiCommentOpen, ""))
		default:
			text = p.element(text, &removesEnd)
		}
	}
}

// nextMarkup returns the offset of the next ESI tag or ESI comment, or the length of the text.
func nextMarkup(text string) int {
	for offset := 0; ; {
		found := strings.IndexByte(text[offset:], '<')
		if found < 0 {
			return len(text)
		}

		offset += found

		switch rest := text[offset:]; {
		case strings.HasPrefix(rest, tagOpen), strings.HasPrefix(rest, endTagOpen), strings.HasPrefix(rest, esiCommentOpen):
			return offset
		case strings.HasPrefix(rest, commentOpen):
			offset += lengthThrough(rest, commentClose)
		case strings.HasPrefix(rest, cdataOpen):
			offset += lengthThrough(rest, cdataClose)
		default:
			offset++
		}
	}
}

// lengthThrough returns the length of the text up to and with a marker, or all of it.
func lengthThrough(text, marker string) int {
	_, after, _ := strings.Cut(text, marker)

	return len(text) - len(after)
}

// element handles the ESI element that begins the text, and returns what follows it.
func (p *parser) element(text string, removesEnd *bool) (rest string) {
	found, rest := cutTag(text)

	switch {
	case found.malformed:
		p.emit(Part{Fault: "the tag <" + found.name + "> is malformed"})
	case found.name == "esi:include" && found.include.Source == "":
		p.emit(Part{Fault: "an <esi:include> has no src"})
	case found.name == "esi:include":
		p.emit(found.include)
	case found.name == "esi:remove" && !found.empty:
		var after string
		if *removesEnd {
			after, *removesEnd = cutRemove(rest)
		}

		if *removesEnd {
			return after[lengthThrough(after, ">"):]
		}

		p.emit(Part{Fault: "an <esi:remove> has no end tag"})

		// At the end of the page, there is no doubt about what it was meant to remove.
		if strings.TrimSpace(rest) == "" {
			return ""
		}
	}

	return rest
}

// cutRemove returns what follows the start of the next end tag of a remove element. An end tag in a CDATA section is text.
func cutRemove(text string) (after string, found bool) {
	for {
		start := strings.IndexByte(text, '<')
		if start < 0 {
			return "", false
		}

		switch text = text[start:]; {
		case strings.HasPrefix(text, removeClose):
			return text[len(removeClose):], true
		case strings.HasPrefix(text, cdataOpen):
			text = text[lengthThrough(text, cdataClose):]
		default:
			text = text[1:]
		}
	}
}
