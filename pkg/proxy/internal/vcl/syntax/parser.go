package syntax

import (
	"path/filepath"
	"slices"
)

// The limits that bound the depth of the tree, and so the stack of whatever walks it.
const (
	MaxNesting   = 100  // of blocks and parentheses
	MaxOperators = 5000 // in one statement
)

// Load parses the program in a file, with its includes. It stops at the first fault,
// and then returns a File with only the imports before it, or nil.
func Load(files Files, path string) (*File, error) {
	tokens := &stream{files: files, folder: filepath.Dir(path)}

	sources, err := tokens.read([]string{path})
	if err != nil {
		return nil, err
	}

	return parse(tokens, sources[0])
}

// Parse parses a program that has no includes.
func Parse(source *Source) (*File, error) {
	return parse(new(stream), source)
}

func parse(tokens *stream, source *Source) (*File, error) {
	tokens.open = []openFile{{lexer: lexer{Position{Source: source}}}}

	p := &parser{tokens: tokens}
	p.advance()

	file := p.file()
	if p.err != nil {
		return &File{Imports: slices.DeleteFunc(file.Imports, func(i Import) bool { return i.Module.Position == p.err.Position })}, p.err
	}

	return file, nil
}

// parser descends recursively. After a fault it sees only the end of the file, so every loop ends.
type parser struct {
	tokens *stream
	token  token    // the next one
	end    Position // of the token before it
	err    *Error

	depth     int
	operators int // in this statement
}

// advance moves on by one token, and returns the token that it passed.
func (p *parser) advance() token {
	passed := p.token

	if p.err == nil {
		p.end = p.tokens.current().Position

		var err *Error
		if p.token, err = p.tokens.next(); err != nil {
			p.fail(err)
		}
	}

	return passed
}

func (p *parser) fail(err *Error) {
	if p.err == nil {
		p.err, p.token = err, token{Position: err.Position}
	}
}

func (p *parser) failExpecting(wanted string) {
	p.fail(p.token.Errorf("expected %s, but found %s", wanted, p.token.describe()))
}

// accept passes the next token if it is that word or symbol.
func (p *parser) accept(text string) bool {
	found := p.token.is(text)
	if found {
		p.advance()
	}

	return found
}

func (p *parser) expect(symbol string) {
	switch {
	case p.accept(symbol):
	case symbol == ";":
		// The next token is usually on another line, so the fault is shown where the semicolon belongs.
		p.fail(p.end.Errorf(`expected ";", but found %s`, p.token.describe()))
	default:
		p.failExpecting(`"` + symbol + `"`)
	}
}

func (p *parser) take(kind tokenKind, wanted string) token {
	if p.token.kind != kind {
		p.failExpecting(wanted)
	}

	return p.advance()
}

func (p *parser) name(wanted string) Name {
	taken := p.take(tokenName, wanted)

	return Name{taken.Position, taken.text}
}

// braces calls item until the closing brace.
func (p *parser) braces(item func()) {
	opening := p.token

	p.nested(func() {
		for p.expect("{"); p.err == nil && !p.accept("}"); item() {
			if p.token.kind == tokenEnd {
				p.fail(opening.Errorf(`this "{" has no "}"`))
			}
		}
	})
}

func (p *parser) nested(parse func()) {
	if p.depth++; p.depth > MaxNesting {
		p.fail(p.token.Errorf("blocks and parentheses are nested more than %d deep", MaxNesting))
	} else {
		parse()
	}

	p.depth--
}
