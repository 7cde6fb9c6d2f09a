package esi

import "strings"

const whitespace = " \t\r\n"

// maxNameLength bounds how much of a malformed tag's name goes into a message.
const maxNameLength = 40

// entities are XML's. HTML's entities would spoil a query such as "?a=1&copy=2".
var entities = strings.NewReplacer("&amp;", "&", "&lt;", "<", "&gt;", ">", "&quot;", `"`, "&apos;", "'")

// tag is a start or end tag in ESI's namespace.
type tag struct {
	name      string // such as "esi:include" or "/esi:include"
	empty     bool   // it ends in "/>"
	malformed bool
	include   Part // the attributes that an include has
}

// cutTag takes the tag that begins the text. A ">" in a quoted value does not end it.
func cutTag(text string) (found tag, rest string) {
	// No tag reaches into the next ESI tag, which keeps parsing linear.
	window := text
	if next := strings.Index(text[1:], tagOpen); next >= 0 {
		window = text[:1+next]
	}

	nameEnd := len("</") + lengthBefore(window[len("</"):], whitespace+"/><")
	found.name = window[1:min(nameEnd, maxNameLength)]

	if after, ok := found.readAttributes(window[nameEnd:]); ok {
		return found, text[len(window)-len(after):]
	}

	// A malformed tag ends at its first ">", or else before the next tag of any kind.
	end := nameEnd + lengthBefore(window[nameEnd:], "<>")
	if strings.HasPrefix(text[end:], ">") {
		end++
	}

	return tag{name: found.name, malformed: true}, text[end:]
}

// readAttributes reads up to the end of the tag, and returns what follows it.
func (t *tag) readAttributes(text string) (rest string, ok bool) {
	for {
		text = strings.TrimLeft(text, whitespace)

		if text, t.empty = strings.CutPrefix(text, "/"); t.empty || strings.HasPrefix(text, ">") {
			return strings.CutPrefix(strings.TrimLeft(text, whitespace), ">")
		}

		name := text[:lengthBefore(text, whitespace+`=/<>"'`)]
		if name == "" {
			return "", false
		}

		// An attribute without a value means nothing to ESI.
		if text, ok = strings.CutPrefix(strings.TrimLeft(text[len(name):], whitespace), "="); !ok {
			continue
		}

		var value string
		if value, text, ok = cutValue(strings.TrimLeft(text, whitespace)); !ok {
			return "", false
		}

		t.setAttribute(name, value)
	}
}

// cutValue takes a quoted value. It fails if the closing quote seems to belong to a later tag.
func cutValue(text string) (value, rest string, ok bool) {
	if text == "" || text[0] != '"' && text[0] != '\'' {
		return "", "", false
	}

	value, rest, ok = strings.Cut(text[1:], text[:1])
	spansTags := strings.Contains(value, "/>") && strings.Contains(value, "<")

	return value, rest, ok && !spansTags && rest != "" && strings.Contains(whitespace+"/>", rest[:1])
}

func (t *tag) setAttribute(name, value string) {
	switch name {
	case "src":
		t.malformed = t.malformed || t.include.Source != ""
		t.include.Source = entities.Replace(value)
	case "alt":
		t.include.Alternative = entities.Replace(value)
	case "onerror":
		t.include.Optional = value == "continue"
	}
}

// lengthBefore returns the length of the text before the first of some characters, or all of it.
func lengthBefore(text, characters string) int {
	if end := strings.IndexAny(text, characters); end >= 0 {
		return end
	}

	return len(text)
}
