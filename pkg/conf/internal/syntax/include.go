package syntax

import (
	"os"
	"path/filepath"

	"mse/internal/shellpath"
)

// tokenStream yields the tokens of a libconfig file, and replaces each @include with the tokens of
// the included file.
type tokenStream struct {
	open     []openFile // the main file first
	includes int
	bytes    int
}

type openFile struct {
	*scanner
	info os.FileInfo // nil if the text is not from a file
}

func newTokenStream(file, text string) *tokenStream {
	stream := new(tokenStream)
	info, _ := os.Stat(file)
	stream.push(file, text, info)

	return stream
}

func (s *tokenStream) push(file, text string, info os.FileInfo) {
	s.bytes += len(text)
	s.open = append(s.open, openFile{&scanner{Position{File: file, Line: 1}, text}, info})
}

func (s *tokenStream) next() (token, *Error) {
	for {
		innermost := s.open[len(s.open)-1]

		next, err := innermost.next()

		switch {
		case err != nil:
			return token{}, err
		case next.kind == includeToken:
			if err := s.include(innermost.scanner); err != nil {
				return token{}, err
			}
		case next.kind == endToken && len(s.open) > 1:
			s.open = s.open[:len(s.open)-1]
		default:
			return next, nil
		}
	}
}

// include reads the file name after an @include and opens that file. A relative name is resolved
// against the including file's folder.
func (s *tokenStream) include(from *scanner) *Error {
	name, err := from.next()
	if err != nil {
		return err
	}

	if name.kind != stringToken {
		return errorAt(name.Position, "expected a file name in double quotes after @include, found %s", name)
	}

	path, _, expandError := shellpath.Expand(name.text, filepath.Dir(from.File))
	if expandError != nil {
		return errorAt(name.Position, "cannot include %s: %v", Quote(name.text), expandError)
	}

	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(from.File), path)
	}

	info, err := s.admit(name.Position, path)
	if err != nil {
		return err
	}

	data, readError := readFile(path)
	if readError != nil {
		return errorAt(name.Position, "cannot include %s: %v", Quote(path), cause(readError))
	}

	if s.bytes+len(data) > MaxBytes {
		return errorAt(name.Position, "too large with %s included: the limit is %d MiB", Quote(path), MaxBytes>>20)
	}

	text, err := decodeText(path, data)
	if err == nil {
		s.push(path, text, info)
	}

	return err
}

// admit checks that a file may be included: it is a regular file, within the limits, and forms no cycle.
func (s *tokenStream) admit(at Position, path string) (os.FileInfo, *Error) {
	s.includes++

	info, err := os.Stat(path)

	switch {
	case err != nil:
		return nil, errorAt(at, "cannot include %s: %v", Quote(path), cause(err))
	case !info.Mode().IsRegular():
		return nil, errorAt(at, "cannot include %s: not a regular file", Quote(path))
	case s.includes > MaxIncludes:
		return nil, errorAt(at, "too many includes: the limit is %d", MaxIncludes)
	case len(s.open) > MaxIncludeDepth:
		return nil, errorAt(at, "includes are nested too deeply: the limit is %d levels", MaxIncludeDepth)
	}

	for _, outer := range s.open {
		if os.SameFile(outer.info, info) {
			return nil, errorAt(at, "the includes form a cycle: %s is already being read", Quote(path))
		}
	}

	return info, nil
}
