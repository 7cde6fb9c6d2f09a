// Package esi parses the Edge Side Includes that a cache needs: include, remove
// and the two kinds of comment. Everything else is text.
package esi

import (
	"iter"
	"strings"
)

// Part is a piece of a page: text, or else an include.
type Part struct {
	Text string

	Source      string // the URL to include
	Alternative string // the URL to try if that fails
	Optional    bool   // onerror="continue"
}

const (
	commentOpen  = "<!--esi"
	commentClose = "-->"
	removeClose  = "</esi:remove>"
)

// Parse splits a page, in time that is linear in its size. Parts point into it.
func Parse(page string) iter.Seq[Part] {
	return func(yield func(Part) bool) {
		for page != "" {
			before, rest, _ := strings.Cut(page, commentOpen)

			var inside, after string

			// A remove element may hold an ESI comment, which goes with it.
			if open := strings.LastIndex(before, "<esi:remove"); open >= 0 && staysOpen(before[open:]) {
				before = before[:open]
				_, after, _ = strings.Cut(page[open:], removeClose)
			} else {
				inside, after, _ = strings.Cut(rest, commentClose)
			}

			if !parseElements(before, yield) || !parseElements(inside, yield) {
				return
			}

			page = after
		}
	}
}

// staysOpen reports whether the remove element that begins a text goes on beyond it.
func staysOpen(text string) bool {
	name, attributes, rest := cutTag(text[1:])

	return name == "esi:remove" && !strings.HasSuffix(attributes, "/") && !strings.Contains(rest, removeClose)
}

// parseElements handles text without ESI comments.
func parseElements(text string, yield func(Part) bool) bool {
	for text != "" {
		start := nextTag(text)
		if start > 0 && !yield(Part{Text: text[:start]}) {
			return false
		}

		if start == len(text) {
			break
		}

		name, attributes, rest := cutTag(text[start+1:])
		text = rest

		switch {
		case name == "esi:remove" && !strings.HasSuffix(attributes, "/"):
			_, text, _ = strings.Cut(rest, removeClose)
		case name == "esi:include":
			if part := parseInclude(attributes); part.Source != "" && !yield(part) {
				return false
			}
		}
	}

	return true
}

// nextTag returns the offset of the next tag in ESI's namespace, or the length of the text.
func nextTag(text string) int {
	for offset := 0; ; {
		found := strings.Index(text[offset:], "esi:")
		if found < 0 {
			return len(text)
		}

		switch before := text[:offset+found]; {
		case strings.HasSuffix(before, "<"):
			return len(before) - len("<")
		case strings.HasSuffix(before, "</"):
			return len(before) - len("</")
		}

		offset += found + len("esi:")
	}
}

// cutTag takes a tag that has lost its "<". A ">" in a quoted value does not end it.
func cutTag(text string) (name, attributes, rest string) {
	var quote byte

	for i := range len(text) {
		switch c := text[i]; {
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '"' || c == '\'':
			quote = c
		case c == '>':
			end := strings.IndexAny(text[1:i+1], " \t\r\n/>") + 1
			return text[:end], text[end:i], text[i+1:]
		}
	}

	return "", "", ""
}

func parseInclude(attributes string) Part {
	var part Part

	for {
		name, rest, _ := strings.Cut(attributes, "=")
		if rest = strings.TrimSpace(rest); rest == "" || rest[0] != '"' && rest[0] != '\'' {
			return part
		}

		var value string
		value, attributes, _ = strings.Cut(rest[1:], rest[:1])

		switch strings.TrimSpace(name) {
		case "src":
			part.Source = entities.Replace(value)
		case "alt":
			part.Alternative = entities.Replace(value)
		case "onerror":
			part.Optional = value == "continue"
		}
	}
}

// entities are those of XML. HTML's would spoil a query such as "?a=1&copy=2".
var entities = strings.NewReplacer("&amp;", "&", "&lt;", "<", "&gt;", ">", "&quot;", `"`, "&apos;", "'")
